#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { MICROSECONDS = 1000000 };

/* One successful download, or one part of a download of several ranges, which then follow each
 * other. Files and clients are numbered from 0, by first appearance. */
struct request {
    int64_t time_us, duration_us; /* the duration is 0 if unknown */
    uint64_t offset, bytes;
    uint64_t multipart_bytes; /* in the first of several parts, the sum of all; otherwise 0 */
    uint64_t size;            /* of the whole file */
    uint32_t location;        /* one version under one cache key */
    uint32_t file; /* what a cache stores it as: `location`, unless the trace joins locations */
    uint32_t client;
    bool whole;     /* it covers the file, even if the log's `bytes` differ a little from `size` */
    bool unplaced;  /* a range whose offset the log does not give */
    bool continues; /* it is a later part of the download before it */
    bool uncacheable;  /* lfcd would not store it */
    bool unrounded;    /* if it is not stored, the origin is asked for exactly its bytes */
    bool names_digest; /* so that lfcd can tell a file that it has under another key */
    bool from_cache;   /* its duration says nothing about the origin */
};

static inline double request_time(const struct request *request)
{
    return (double)request->time_us / MICROSECONDS;
}
