/* One cache, under one of lfcd's policies, serving a workload. */
#pragma once

#include "base/clock.h"
#include "policies/policy.h"
#include "sim/trace.h"

struct cache;

struct run {
    struct workload workload;
    const struct policy_kind *policy;
    uint64_t cache_bytes, threshold_bytes;
    int64_t day_start_seconds; /* after midnight UTC, for `static` */
    /* Optional; told of each request before the cache sees it. */
    void (*arriving)(void *context, struct cache *cache, const struct request *request);
    /* Optional; told of each request and of how many bytes were fetched on its account. */
    void (*served)(void *context, const struct request *request, uint64_t origin_bytes);
    void *context;

    /* The results. A hit is a download that needed nothing from the origin. */
    uint64_t requests, hits, bytes, hit_bytes;
    uint64_t origin_bytes; /* what was missed, in blocks, and what was fetched unasked */
    uint64_t uncacheable_bytes;
    uint64_t stored_bytes; /* at the end */
    struct left_out left_out;
    struct policy_counts counts;
    bool was_hit; /* the latest download, as far as its parts have come */
};

/* A run, yet to be simulated, of a cache that is never full. */
struct run run_unlimited(const struct workload *workload);

void run_simulate(struct run *run);

/* The same for many, across the cores. */
void run_simulate_all(struct run *runs, size_t count);

/* Adds a request to the results, all but `origin_bytes`. */
void run_count(struct run *run, const struct request *request, uint64_t hit_bytes);

/* The number of the day in which a request falls. */
static inline int64_t run_day(const struct run *run, const struct request *request)
{
    /* The week keeps the dividend above zero. */
    return (request->time_us / MICROSECONDS - run->day_start_seconds + 7 * SECONDS_PER_DAY) /
           SECONDS_PER_DAY;
}

/* What the uplink is spared. Below zero if the cache fetched more than its clients did. */
static inline double run_saved_bytes(const struct run *run)
{
    return (double)(run->bytes + run->left_out.bytes) -
           (double)(run->origin_bytes + run->left_out.origin_bytes);
}

/* The same as a share of all the traffic in the logs. */
static inline double run_saved_share(const struct run *run)
{
    return run_saved_bytes(run) / (double)MAX(run->workload.trace->traffic_bytes, 1);
}

/* What an unlimited cache would come to hold. */
uint64_t workload_distinct_bytes(const struct workload *workload);

/* For a name that is known to be valid. */
const struct policy_kind *policy_named(const char *name);
