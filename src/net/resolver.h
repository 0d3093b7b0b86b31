/* Host names to addresses, off the workers' loops. An answer is kept for its time to live, and
 * beyond that for as long as DNS fails (RFC 8767). Any thread may call. */
#pragma once

#include "config/config.h"
#include "net/dns.h"

/* One loop's copies of recent answers, which it can use without a lock. Starts zeroed. */
struct recent_names {
    struct recent_name {
        uint64_t hash;
        int64_t expires_ms;
        unsigned generation;
        struct addresses addresses;
    } items[64];
};

/* One question. Its owner sets the first three members. */
struct resolution {
    struct loop *loop;
    struct task answered;
    struct recent_names *recent; /* or NULL */
    struct addresses addresses;
    const char *failure; /* if there are no addresses */
    struct list link;
};

struct resolver;

/* Starts a thread. */
struct resolver *resolver_create(const struct config *config, struct error *err);
void resolver_destroy(struct resolver *resolver);

/* Adopts the configuration's DNS servers. If they are others, all answers are forgotten. */
void resolver_configure(struct resolver *resolver, const struct config *config);

/* Answers for what needs no look-up: a literal, localhost, or a name given by `host`. */
bool resolver_knows(const struct config *config, const char *host, struct addresses *addresses);

/* True if the answer is there already. Otherwise `answered` runs once it is. */
bool resolver_ask(struct resolver *resolver, const struct config *config, const char *host,
                  struct resolution *resolution);

/* On the resolution's loop, at any time. */
void resolver_cancel(struct resolver *resolver, struct resolution *resolution);
