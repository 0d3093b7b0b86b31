#include "policies/eviction/sized.h"

static void hit(struct policy *policy, struct policy_entry *entry,
                UNUSED const struct policy_access *access)
{
    sized_touch(policy, entry, sized_count(policy, entry) + 1);
}

const struct policy_ops lfu_size_ops = {
    .kind = {.name = "lfu-size",
             .help = "As lfu, among the files at least as large as the newcomer if there are any."},
    SIZED_OPS,
    .hit = hit,
    .standing = sized_count,
};
