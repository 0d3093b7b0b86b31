#include "policies/eviction/queued.h"

static struct list *queue_of(struct policy *policy)
{
    return &container_of(policy, struct queued_policy, policy)->queue;
}

void queued_init(struct policy *policy)
{
    list_init(queue_of(policy));
}

void queued_insert(struct policy *policy, struct policy_entry *entry,
                   UNUSED const struct policy_access *access, UNUSED double standing)
{
    queue_push(queue_of(policy), entry);
}

void queued_remove(UNUSED struct policy *policy, struct policy_entry *entry)
{
    queue_remove(entry);
}

void queued_release(struct policy *policy, struct policy_entry *entry)
{
    queue_release(queue_of(policy), entry);
}

struct policy_entry *queued_victim(struct policy *policy, UNUSED const struct demand *demand)
{
    return queue_oldest(queue_of(policy));
}
