/* The requests that are under way at one moment, the fastest first. */
#pragma once

#include "base/buffer.h"
#include "proxy/server.h"

struct transfer {
    char *url; /* masked as in the log */
    const char *result;
    struct address client;
    bool is_internal;     /* lfcd's own request */
    uint64_t bytes, size; /* of the reply's body; `size` may be LENGTH_UNKNOWN */
    double seconds, bytes_per_second;
};

struct transfers {
    struct transfer *items;
    size_t count, capacity;
    bool lacks_rates;
};

/* Waits for each worker in turn. If nobody has looked lately, it takes a moment to measure. */
struct transfers transfers_take(struct server *server);
void transfers_free(struct transfers *transfers);

/* Adds members to an open object. */
void transfer_write(const struct transfer *transfer, enum masking masking, struct buffer *out);
