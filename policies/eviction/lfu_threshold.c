#include "policies/eviction/ranked.h"

static double rank(const struct policy *policy, const struct policy_entry *entry)
{
    if (entry->size > policy->settings.threshold_bytes)
        return RANK_PROTECTED;
    return ranked_count(policy, entry);
}

const struct policy_ops lfu_threshold_ops = {
    .kind = {.name = "lfu-threshold",
             .help = "As lfu, among the files no larger than the threshold; the others stay.",
             .needs_threshold = true},
    RANKED_OPS,
    .rank = rank,
    .accepts = ranked_accepts,
    .standing = ranked_count,
};
