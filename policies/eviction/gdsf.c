/* GreedyDual-Size-Frequency (Cherkasova, 1998), with a file's download bandwidth as its cost. */
#include "policies/eviction/greedy_dual.h"

static double key(const struct policy *policy, const struct policy_entry *entry)
{
    return greedy_dual_key(entry, ranked_count(policy, entry));
}

const struct policy_ops gdsf_ops = {
    .kind = {.name = "gdsf",
             .help =
                 "Evicts the file with the least requests times bandwidth per byte, with aging.",
             .needs_close = true},
    GREEDY_DUAL_OPS(key),
};
