#include "policies/eviction/ranked.h"

static struct ranked_policy *self_of(struct policy *policy)
{
    return container_of(policy, struct ranked_policy, policy);
}

static struct heap_item item_of(const struct policy *policy, struct policy_entry *entry)
{
    return (struct heap_item){policy->ops->rank(policy, entry), usage_of(entry)->tick, entry};
}

void ranked_destroy(struct policy *policy)
{
    heap_free(&self_of(policy)->idle);
}

void ranked_hold(struct policy *policy, struct policy_entry *entry)
{
    if (policy->ops->rank(policy, entry) != RANK_PROTECTED)
        self_of(policy)->unprotected_idle_bytes -= entry->size;
    heap_remove(&self_of(policy)->idle, entry);
}

void ranked_release(struct policy *policy, struct policy_entry *entry)
{
    struct heap_item item = item_of(policy, entry);

    if (item.rank != RANK_PROTECTED)
        self_of(policy)->unprotected_idle_bytes += entry->size;
    heap_push(&self_of(policy)->idle, item);
}

void ranked_update(struct policy *policy, struct policy_entry *entry)
{
    heap_update(&self_of(policy)->idle, item_of(policy, entry));
}

void ranked_insert(struct policy *policy, struct policy_entry *entry,
                   UNUSED const struct policy_access *access, double count)
{
    *usage_of(entry) = (struct usage){.tick = policy->tick, .count = MAX(count, 1)};
    ranked_release(policy, entry);
}

void ranked_hit(struct policy *policy, struct policy_entry *entry,
                UNUSED const struct policy_access *access)
{
    usage_of(entry)->tick = policy->tick;
    usage_of(entry)->count++;
    ranked_update(policy, entry);
}

bool ranked_accepts(struct policy *policy, const struct demand *demand)
{
    return demand->missing_bytes <=
           self_of(policy)->unprotected_idle_bytes + policy->guesses.idle_bytes;
}

struct policy_entry *ranked_victim(struct policy *policy, const struct demand *demand)
{
    struct policy_entry *lowest = heap_lowest(&self_of(policy)->idle);

    if (lowest && demand->entry && policy->ops->rank(policy, lowest) == RANK_PROTECTED)
        return NULL;
    return lowest;
}

double ranked_count(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    return usage_of(entry)->count;
}
