/* The one writer of lfcache-log(5). Each record is appended to a buffer as one line. */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"
#include "http/range.h"

/* Members that are NULL, zero or not flagged as known are left out, down to `method`. */
struct transfer_record {
    double time, duration;
    const char *protocol;
    const char *client, *server;
    const char *url; /* already masked */
    uint64_t bytes;
    bool complete;

    const char *method;
    unsigned status;
    bool has_size, has_offset;
    uint64_t size, offset;
    const uint8_t *sha256; /* 32 bytes */
    const char *validator;
    const char *encoding;
    uint64_t missing;         /* of `bytes`, those that the capture lacks */
    uint64_t bytes_up;        /* the other direction of an opaque flow */
    bool upload;              /* the body went from client to server */
    bool multipart;           /* the body wraps several ranges */
    const struct span *parts; /* those ranges, if they are known */
    size_t part_count;
    bool authorized;  /* the request had credentials */
    bool uncacheable; /* the reply forbids a shared cache to store it */
};

/* Gives a multipart record the parts that a request's ranges stand for, in `parts`. Without a size,
 * that takes ranges that each state their end. */
void transfer_record_set_parts(struct transfer_record *record, const struct ranges *ranges,
                               struct span parts[MAX_RANGES]);

/* Between the two, a caller may append members of its own with json_add_*(). */
void transfer_record_open(struct buffer *out, const struct transfer_record *record);
void transfer_record_close(struct buffer *out);

/* All that was seen in one period. */
struct totals_record {
    double time, duration;
    uint64_t packets, wire_bytes;
    uint64_t large_transfers, large_bytes;
    uint64_t small_transfers, small_bytes;
    uint64_t dropped_packets, shed_flows;
    uint64_t min_size;
};

/* One host's part of a period's small transfers. */
struct host_record {
    double time, duration;
    const char *host;
    uint64_t small_transfers, small_bytes;
};

void totals_record_write(struct buffer *out, const struct totals_record *record);
void host_record_write(struct buffer *out, const struct host_record *record);

/* Appends `url` without its userinfo. With `mask_query`, each query value, and each parameter that
 * has no name, becomes a short hash that is the same in every run. */
void url_add_masked(struct buffer *out, const char *url, bool mask_query);

/* Whether `url` has a query that url_add_masked() might have made. */
bool url_looks_masked(const char *url);
