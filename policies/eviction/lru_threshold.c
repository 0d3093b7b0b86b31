#include "policies/eviction/ranked.h"

static double rank(const struct policy *policy, const struct policy_entry *entry)
{
    return entry->size < policy->settings.threshold_bytes ? 0 : RANK_PROTECTED;
}

const struct policy_ops lru_threshold_ops = {
    .kind = {.name = "lru-threshold",
             .help = "As lru, among the files smaller than the threshold; the others stay.",
             .needs_threshold = true},
    RANKED_OPS,
    .rank = rank,
    .accepts = ranked_accepts,
};
