/* Several caches, under one of lfcd's placements, serving a workload. Messages and transfers take
 * no time, and none is lost. */
#pragma once

#include "policies/placement/placement.h"
#include "sim/cluster/units.h"
#include "sim/run.h"

enum { CLUSTER_MAX_NODES = 1000 };

struct cluster_run {
    /* Its cache size is per node, and its results are sums. A peer's bytes count as hits. Its
     * policy must not need to know the future. */
    struct run run;
    const struct units *units;
    const struct placement_kind *placement;
    uint32_t node_count;
    uint64_t seed;

    /* A read is of one unit, and ends in one of four ways. */
    uint64_t reads, local_reads, peer_reads, cold_misses, hot_misses;
    uint64_t busiest_peer_reads; /* the most that one node supplied */
    uint64_t peer_bytes;
    uint64_t forwards, forwarded_bytes;
    uint64_t to_directory, from_directory; /* messages */
};

/* Across the cores. */
void cluster_simulate_all(struct cluster_run *runs, size_t count);

static inline uint64_t cluster_misses(const struct cluster_run *run)
{
    return run->cold_misses + run->hot_misses;
}

/* With the weights of Jiang et al. */
double cluster_mean_access_ms(const struct cluster_run *run);

/* The policy that runs under a placement when `asked` was asked for; NULL if they do not go
 * together. */
const struct policy_kind *cluster_policy(const struct placement_kind *placement,
                                         const struct policy_kind *asked, struct error *err);
