/* The simulations behind the report, and the choice of a cache that follows from them. */
#pragma once

#include "sim/replay.h"
#include "sim/report/sharing.h"

/* The block size of lfcd's store. */
#define STUDY_BLOCK_BYTES KiB(64)

/* The size to choose is the least that gives this share of an unbounded cache's saving. */
#define STUDY_ENOUGH 0.95

struct study {
    char *const *paths;
    size_t path_count;
    const struct trace *trace;
    uint32_t nodes; /* of the cluster to consider */
    const struct census *census;
    const struct rules *rules;

    /* Its workload is the large files as lfcd would meet them. Sizes rise. */
    struct replay replay;
    uint64_t distinct_bytes;
    struct run *runs; /* see study_run() */
    struct run unbounded, choice;
    struct sharing sharing;
};

/* Needs the members down to `rules`, and the workload and threshold of `replay`. The lists are of
 * option_policy and option_cache_size; with no sizes it takes some that suit the logs. */
void study_conduct(struct study *study, const struct option_list *policies,
                   const struct option_list *sizes);
void study_free(struct study *study);

/* A run of the chosen policy and size, yet to be simulated. */
struct run study_chosen_cache(const struct study *study);

static inline const struct run *study_run(const struct study *study, size_t policy, size_t size)
{
    return &study->runs[policy * study->replay.size_count + size];
}
