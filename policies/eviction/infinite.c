#include "policies/eviction/queued.h"

static void init(struct policy *policy)
{
    queued_init(policy);
    policy->settings.capacity_bytes = UINT64_MAX;
}

const struct policy_ops infinite_ops = {
    .kind = {.name = "infinite",
             .help = "Ignores the cache's size and keeps everything.",
             .simulator_only = true},
    .bytes = sizeof(struct queued_policy),
    .init = init,
    .insert = queued_insert,
    .remove = queued_remove,
    .release = queued_release,
    .victim = queued_victim,
};
