/* What the kinds of replay have in common. */
#pragma once

#include "config/config.h"
#include "sim/rows.h"
#include "sim/run.h"

/* The command line, with "all" and percentages worked out. */
struct replay {
    const struct config *config;
    struct workload workload;
    const struct policy_kind **policies;
    size_t policy_count;
    uint64_t *cache_sizes;
    size_t size_count;
};

/* With no policy or size yet. */
struct replay replay_of(const struct config *config, const struct trace *trace);

void replay_add_policy(struct replay *replay, const struct policy_kind *kind);

/* These take lists of option_policy and of option_cache_size. The caller frees the arrays. */
void replay_choose_policies(struct replay *replay, const struct option_list *named);
void replay_choose_sizes(struct replay *replay, const struct option_list *named);

/* Tells the user why, if the workload has no request. */
void replay_warn_if_empty(const struct workload *workload);

/* A run that is yet to be simulated. */
struct run replay_plan(const struct replay *replay, const struct policy_kind *policy,
                       uint64_t cache_bytes);

/* The runs of each size and policy, yet to be simulated. */
size_t replay_run_count(const struct replay *replay);
struct run replay_run(const struct replay *replay, size_t index);

/* The columns with which every replay's rows begin, and those with which they end. */
void replay_add_columns(const struct replay *replay, struct rows *rows, const struct run *run);
void replay_end_row(struct rows *rows, const struct run *run);

/* Bytes, or a percentage of a workload's distinct bytes. */
struct cache_size {
    uint64_t amount; /* for a share, in millionths of a percent */
    bool is_share;
};

extern const struct option_type option_cache_size; /* struct cache_size */
extern const struct option_type option_policy;     /* const struct policy_kind *; NULL for "all" */
