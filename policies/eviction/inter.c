#include "policies/eviction/semantic.h"

/* X / (T + A) */
static double rank(const struct policy *policy, const struct policy_entry *entry)
{
    const struct related_file *file = semantic_entry_of(entry)->file;

    return semantic_rate(file, semantic_idle_seconds(policy, file) + relations_precursor_lag(file));
}

const struct policy_ops inter_ops = {
    .kind = {.name = "inter",
             .help = "Keeps files that are requested often, or that follow recently used ones.",
             .needs_close = true},
    SEMANTIC_OPS,
    .rank = rank,
};
