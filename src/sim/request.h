#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { MICROSECONDS = 1000000 };

/* One successful download. Files and clients are numbered from 0, by first appearance. */
struct request {
    int64_t time_us, duration_us; /* the duration is 0 if unknown */
    uint64_t offset, bytes;
    uint64_t size;     /* of the whole file */
    uint32_t file;     /* what a cache would store it as */
    uint32_t location; /* the version at the URL asked for: `file`, but for aliases */
    uint32_t client;
    bool whole;    /* it covers the file, even if the log's `bytes` differ a little from `size` */
    bool unplaced; /* a range whose offset the log does not give */
    bool uncacheable; /* no shared cache may store it */
    bool from_cache;  /* its duration says nothing about the origin */
};

static inline double request_time(const struct request *request)
{
    return (double)request->time_us / MICROSECONDS;
}
