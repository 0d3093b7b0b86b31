/* One loop's plain connections to origins: making them, and keeping the idle ones. */
#pragma once

#include "base/address.h"
#include "base/loop.h"

struct keepalive;

struct origin_connection {
    struct watch watch; /* edge-triggered; its holder sets `ready` */
    void *holder;
    bool is_reused;

    /* For keepalive.c. */
    struct keepalive *pool;
    struct list idle_link;
    struct timer expiry;
    struct address address;
    uint64_t name;
    char host[];
};

struct keepalive *keepalive_create(struct loop *loop);
void keepalive_destroy(struct keepalive *pool); /* takes NULL */

/* How many connections have a holder. */
size_t keepalive_count_busy(const struct keepalive *pool);

/* The connection that was idle last among those for this host at this address, or NULL. */
struct origin_connection *keepalive_take(struct keepalive *pool, const char *host,
                                         const struct address *address);

/* Takes `fd` over and begins to connect it. NULL, with errno set, if that fails at once. */
struct origin_connection *keepalive_connect(struct keepalive *pool, int fd, const char *host,
                                            const struct address *address);

/* Closes it, unless it `is_reusable`. Clears *pointer, which may be NULL. */
void keepalive_release(struct origin_connection **pointer, bool is_reusable);
