#include "policies/eviction/ops.h"
#include "policies/eviction/queue.h"

struct demotion {
    struct list link;
    double standing;
};

POLICY_ENTRY_STATE(demotion_of, struct demotion)

static void hold(struct policy *policy, struct policy_entry *entry)
{
    policy->demoted.idle_bytes -= entry->size;
}

static void release(struct policy *policy, struct policy_entry *entry)
{
    policy->demoted.idle_bytes += entry->size;
    queue_release(&policy->demoted.queue, entry);
}

static void insert(struct policy *policy, struct policy_entry *entry,
                   UNUSED const struct policy_access *access, double standing)
{
    demotion_of(entry)->standing = standing;
    policy->demoted.idle_bytes += entry->size;
    queue_push(&policy->demoted.queue, entry);
}

static void take_out(struct policy *policy, struct policy_entry *entry)
{
    policy->demoted.idle_bytes -= entry->size;
    queue_remove(entry);
}

static struct policy_entry *victim(struct policy *policy, UNUSED const struct demand *demand)
{
    return queue_oldest(&policy->demoted.queue);
}

static double saved_standing(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    return demotion_of(entry)->standing;
}

void demoted_hasten(struct policy *policy, struct policy_entry *entry)
{
    queue_remove(entry);
    list_push_front(&policy->demoted.queue, queue_link(entry));
}

const struct policy_ops demoted_ops = {
    .insert = insert,
    .remove = take_out,
    .victim = victim,
    .hold = hold,
    .release = release,
    .standing = saved_standing,
};
