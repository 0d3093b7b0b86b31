#include "policies/eviction/sized.h"

/* A rank is a count followed by a tick. The tick lasts five years at 100,000 requests a second. */
enum { TICK_BITS = 44, COUNT_LIMIT = (1 << (64 - TICK_BITS)) - 2 };

static struct size_tree *tree_of(struct policy *policy)
{
    return &container_of(policy, struct sized_policy, policy)->idle;
}

static void set_rank(const struct policy *policy, struct policy_entry *entry, double count)
{
    size_node_of(entry)->rank = ((uint64_t)MIN(count, COUNT_LIMIT) << TICK_BITS) + policy->tick;
}

double sized_count(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    return (double)(size_node_of(entry)->rank >> TICK_BITS);
}

void sized_touch(struct policy *policy, struct policy_entry *entry, double count)
{
    set_rank(policy, entry, count);
    size_tree_update(entry);
}

void sized_insert(struct policy *policy, struct policy_entry *entry,
                  UNUSED const struct policy_access *access, double count)
{
    set_rank(policy, entry, MAX(count, 1));
    sized_release(policy, entry);
}

void sized_hold(struct policy *policy, struct policy_entry *entry)
{
    size_tree_remove(tree_of(policy), entry);
}

void sized_release(struct policy *policy, struct policy_entry *entry)
{
    size_tree_insert(tree_of(policy), entry);
}

struct policy_entry *sized_victim(struct policy *policy, const struct demand *demand)
{
    struct policy_entry *large = size_tree_lowest(tree_of(policy), demand->extra_bytes);

    return large ? large : size_tree_lowest(tree_of(policy), 0);
}
