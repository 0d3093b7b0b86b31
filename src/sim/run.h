/* One cache, under one of lfcd's policies, serving a workload. */
#pragma once

#include "policies/policy.h"
#include "sim/trace.h"

struct cache;

struct run {
    struct workload workload;
    const struct policy_kind *policy;
    uint64_t cache_bytes, threshold_bytes;
    /* Optional; told of each request before the cache sees it. */
    void (*arriving)(void *context, struct cache *cache, const struct request *request);
    /* Optional; told of each request and of how many bytes were fetched on its account. */
    void (*served)(void *context, const struct request *request, uint64_t origin_bytes);
    void *context;

    /* The results. A hit is a request that needed nothing from the origin. */
    uint64_t requests, hits, bytes, hit_bytes;
    uint64_t origin_bytes; /* what was missed, in blocks, and what was fetched unasked */
    uint64_t stored_bytes; /* at the end */
    struct policy_counts counts;
};

void run_simulate(struct run *run);

/* For a run's callbacks: a file's entry if any of it is present, and a way to bring in an absent
 * file as a guess, which the policy may refuse. */
const struct policy_entry *cache_find(const struct cache *cache, uint32_t file);
bool cache_fetch_ahead(struct cache *cache, uint32_t file);

/* The same for many, across the cores. */
void run_simulate_all(struct run *runs, size_t count);

/* Below zero if the cache fetched more than its clients did. */
static inline double run_saved_bytes(const struct run *run)
{
    return (double)run->bytes - (double)run->origin_bytes;
}

/* What an unbounded cache would come to hold. */
uint64_t workload_distinct_bytes(const struct workload *workload);

/* For a name that is known to be valid. */
const struct policy_kind *policy_named(const char *name);
