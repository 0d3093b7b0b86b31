#include "policies/eviction/semantic.h"

/* The highest T + B goes first. */
static double rank(const struct policy *policy, const struct policy_entry *entry)
{
    const struct related_file *file = semantic_entry_of(entry)->file;

    return -(semantic_idle_seconds(policy, file) + relations_companion_lag(file));
}

const struct policy_ops intra_ops = {
    .kind = {.name = "intra",
             .help = "Keeps files that are downloaded alongside recently used ones.",
             .needs_close = true},
    SEMANTIC_OPS,
    .rank = rank,
};
