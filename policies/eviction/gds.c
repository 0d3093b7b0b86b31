/* GreedyDual-Size (Cao and Irani, 1997), with a file's download bandwidth as its cost. */
#include "policies/eviction/greedy_dual.h"

static double key(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    return greedy_dual_key(entry, 1);
}

const struct policy_ops gds_ops = {
    .kind = {.name = "gds", .help = "As gdsf, without counting requests.", .needs_close = true},
    GREEDY_DUAL_OPS(key),
};
