/* One cache that fetches groups of files, by the same decisions as lfcd. Fetching takes no time. */
#pragma once

#include "sim/run.h"

struct group_run {
    struct run run; /* its origin bytes include those fetched ahead */
    uint64_t group_size;
    double min_probability;

    uint64_t ahead_files, ahead_bytes;
    uint64_t used_bytes; /* of the files that were then requested */
};

/* Across the cores. */
void group_simulate_all(struct group_run *runs, size_t count);

static inline uint64_t group_demand_misses(const struct group_run *run)
{
    return run->run.requests - run->run.hits;
}

/* Those evicted unused, and those still waiting at the end. */
static inline uint64_t group_unused_bytes(const struct group_run *run)
{
    return run->ahead_bytes - run->used_bytes;
}
