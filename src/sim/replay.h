/* What the kinds of replay have in common. */
#pragma once

#include "sim/rows.h"
#include "sim/run.h"

/* The command line, with "all" and percentages worked out. */
struct replay {
    struct workload workload;
    const struct policy_kind **policies;
    size_t policy_count;
    uint64_t *cache_sizes;
    size_t size_count;
    uint64_t threshold_bytes;
};

/* Begins a row with the columns that every replay has. */
void replay_add_columns(struct rows *rows, const struct run *run);

/* Bytes, or a percentage of a workload's distinct bytes. */
struct cache_size {
    uint64_t amount; /* for a share, in millionths of a percent */
    bool is_share;
};

extern const struct option_type option_cache_size; /* struct cache_size */

uint64_t cache_size_bytes(struct cache_size size, uint64_t distinct_bytes);
