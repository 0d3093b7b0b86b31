/* lfcsim replay --nodes. */
#pragma once

#include "sim/replay.h"

extern const struct option_type option_placement; /* const struct placement_kind *; NULL for all */
extern const struct option_type option_nodes;     /* uint64_t, from 1 to CLUSTER_MAX_NODES */

struct cluster_settings {
    uint64_t nodes; /* 0 for no cluster */
    struct option_list placements;
    uint64_t chunk_bytes, seed, commonality;
};

/* Refuses flags that need --nodes without it, and a placement and a policy (of option_policy) that
 * are both named and do not go together. "all" leaves such pairs out. */
int cluster_settings_check(const struct cluster_settings *settings,
                           const struct option_list *policies, struct error *err);

int cluster_replay(const struct replay *replay, const struct cluster_settings *settings,
                   struct rows *rows, struct error *err);
