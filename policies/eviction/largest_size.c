#include "policies/eviction/ranked.h"

static double rank(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    return -(double)entry->size;
}

const struct policy_ops largest_size_ops = {
    .kind = {.name = "largest-size", .help = "Evicts the largest file."},
    RANKED_OPS,
    .rank = rank,
};
