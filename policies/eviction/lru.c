#include "policies/eviction/queued.h"

static void hit(struct policy *policy, struct policy_entry *entry,
                const struct policy_access *access)
{
    queued_remove(policy, entry);
    queued_insert(policy, entry, access, 0);
}

const struct policy_ops lru_ops = {
    .kind = {.name = "lru", .help = "Evicts the least recently used file."},
    QUEUED_OPS,
    .hit = hit,
};
