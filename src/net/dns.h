/* One look-up of a host's addresses, in /etc/hosts and then by DNS. c-ares does it, on a loop. */
#pragma once

#include "base/address.h"
#include "base/loop.h"

enum { MAX_ADDRESSES = 16 };

struct addresses {
    struct address items[MAX_ADDRESSES]; /* with port 0 */
    size_t count;
};

struct dns_answer {
    struct addresses addresses; /* the preferred first, and then the families by turns */
    int ttl_seconds;
    const char *failure; /* if there are no addresses; it is static */
    bool is_denial;      /* a server said that there are none */
};

struct dns_query;

/* `servers` is "ADDR:PORT,...", or empty for the system's. `answered` is posted when there is an
 * answer. It reads small files, and so is not for a worker. */
struct dns_query *dns_query_start(struct loop *loop, const char *host, const char *servers,
                                  struct task *answered);

/* Frees the query, clears *pointer, and returns the answer. That is a failure if none has come. */
struct dns_answer dns_query_end(struct dns_query **pointer);
