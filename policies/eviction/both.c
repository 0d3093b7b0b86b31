#include "policies/eviction/semantic.h"

/* X / (T + A + B) */
static double rank(const struct policy *policy, const struct policy_entry *entry)
{
    const struct related_file *file = semantic_entry_of(entry)->file;

    return semantic_rate(file, semantic_idle_seconds(policy, file) + relations_precursor_lag(file) +
                                   relations_companion_lag(file));
}

const struct policy_ops both_ops = {
    .kind = {.name = "both", .help = "Combines inter and intra.", .needs_close = true},
    SEMANTIC_OPS,
    .rank = rank,
};
