/* Host names to addresses, off the loops, with a short memory. Any thread may call. */
#pragma once

#include "base/loop.h"
#include "config/config.h"

enum { MAX_ADDRESSES = 16 };

struct addresses {
    struct address items[MAX_ADDRESSES]; /* with port 0 */
    size_t count;
};

/* One question. Its owner sets the first two members. */
struct resolution {
    struct loop *loop;
    struct task answered;
    struct addresses addresses;
    int failure; /* for gai_strerror(), if there are no addresses */
    struct list link;
};

struct resolver;

struct resolver *resolver_create(void);
void resolver_destroy(struct resolver *resolver);

/* Answers for what needs no look-up: a literal, localhost, or a name given by `host`. */
bool resolver_knows(const struct config *config, const char *host, struct addresses *addresses);

/* True if the answer is there already. Otherwise `answered` runs once it is. */
bool resolver_ask(struct resolver *resolver, const struct config *config, const char *host,
                  struct resolution *resolution);

/* On the resolution's loop, at any time. */
void resolver_cancel(struct resolver *resolver, struct resolution *resolution);
