#include "policies/eviction/ops.h"
#include "policies/eviction/queue.h"

enum { PATIENCE = 4 }; /* a guess waits while a quarter of the cache is replaced */

struct guess {
    struct list link;
    uint64_t evicted_bytes; /* the policy's count when the guess came */
};

POLICY_ENTRY_STATE(guess_of, struct guess)

static void hold(struct policy *policy, struct policy_entry *entry)
{
    policy->guesses.idle_bytes -= entry->size;
}

static void release(struct policy *policy, struct policy_entry *entry)
{
    policy->guesses.idle_bytes += entry->size;
    queue_release(&policy->guesses.queue, entry);
}

static void insert(struct policy *policy, struct policy_entry *entry,
                   UNUSED const struct policy_access *access, UNUSED double standing)
{
    guess_of(entry)->evicted_bytes = policy->counts.evicted_bytes;
    policy->guesses.idle_bytes += entry->size;
    queue_push(&policy->guesses.queue, entry);
}

static void take_out(struct policy *policy, struct policy_entry *entry)
{
    policy->guesses.idle_bytes -= entry->size;
    queue_remove(entry);
}

static struct policy_entry *victim(struct policy *policy, UNUSED const struct demand *demand)
{
    return queue_oldest(&policy->guesses.queue);
}

uint64_t guesses_excess_bytes(const struct policy *policy)
{
    uint64_t share = policy->settings.capacity_bytes / GUESS_SHARE;

    return policy->guesses.idle_bytes - MIN(policy->guesses.idle_bytes, share);
}

struct policy_entry *guesses_overdue(struct policy *policy)
{
    struct policy_entry *oldest = queue_oldest(&policy->guesses.queue);

    if (!oldest || guesses_excess_bytes(policy) > 0)
        return oldest;

    uint64_t waited = policy->counts.evicted_bytes - guess_of(oldest)->evicted_bytes;

    return waited > policy->settings.capacity_bytes / PATIENCE ? oldest : NULL;
}

const struct policy_ops guess_ops = {
    .insert = insert,
    .remove = take_out,
    .victim = victim,
    .hold = hold,
    .release = release,
};
