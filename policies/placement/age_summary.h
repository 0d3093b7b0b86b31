/* The periodic exchange of ages that steers gms. */
#pragma once

#include "policies/placement/placement.h"

/* The holder of each of the cluster's oldest units. Free room counts as older than any unit. A
 * zeroed summary is empty; its owner frees `holders`. */
struct age_summary {
    uint32_t *holders;
    size_t count;
};

/* Replaces the summary with one of these nodes, which run gms. It is good for about `count`
 * forwards, which keeps its cost per forward logarithmic. */
void age_summary_take(struct age_summary *summary, struct placement *const nodes[],
                      size_t node_count);

bool age_summary_is_needed(const struct placement_kind *kind);
