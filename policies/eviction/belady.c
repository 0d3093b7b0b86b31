/* Belady's rule (1966). With files of unequal size it is a yardstick, not an upper bound. */
#include "policies/eviction/ranked.h"

struct foresight {
    struct usage usage;
    uint64_t next_use;
};

POLICY_ENTRY_STATE(foresight_of, struct foresight)

static double rank(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    uint64_t next_use = foresight_of(entry)->next_use;

    return next_use ? -(double)next_use : -INFINITY;
}

static void insert(struct policy *policy, struct policy_entry *entry,
                   const struct policy_access *access, double standing)
{
    foresight_of(entry)->next_use = access->next_use;
    ranked_insert(policy, entry, access, standing);
}

static void hit(struct policy *policy, struct policy_entry *entry,
                const struct policy_access *access)
{
    foresight_of(entry)->next_use = access->next_use;
    ranked_hit(policy, entry, access);
}

const struct policy_ops belady_ops = {
    .kind = {.name = "belady",
             .help = "Knows the future, and evicts the file whose next request is furthest away.",
             .simulator_only = true,
             .needs_next_use = true},
    RANKED_HEAP_OPS,
    .bytes = sizeof(struct ranked_policy),
    .rank = rank,
    .insert = insert,
    .hit = hit,
    .victim = ranked_victim,
};
