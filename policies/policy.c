/* What all eviction policies have in common: the budget, holds, and the loop that makes room. */
#include "policies/policy.h"

#include <assert.h>
#include <math.h>
#include <string.h>

#include "base/alloc.h"
#include "policies/eviction/ops.h"

_Static_assert(sizeof(struct policy_entry) == 64, "an entry fills one cache line");

enum { SPECULATIVE_STANDING = -1 };

struct policy *policy_create(const char *name, const struct policy_settings *settings,
                             struct error *err)
{
    const struct policy_ops *ops = policy_ops_find(name, err);

    if (!ops)
        return NULL;

    struct policy *policy = xcalloc(1, ops->bytes);

    policy->ops = ops;
    policy->settings = *settings;
    list_init(&policy->guesses.queue);
    list_init(&policy->demoted.queue);
    if (ops->init)
        ops->init(policy);
    return policy;
}

void policy_destroy(struct policy *policy)
{
    if (policy && policy->ops->destroy)
        policy->ops->destroy(policy);
    free(policy);
}

const char *policy_name(const struct policy *policy)
{
    return policy->ops->kind.name;
}

uint64_t policy_used_bytes(const struct policy *policy)
{
    return policy->used_bytes;
}

struct policy_counts policy_counts(const struct policy *policy)
{
    return policy->counts;
}

static const struct policy_ops *keeper_of(const struct policy *policy,
                                          const struct policy_entry *entry)
{
    if (entry->demoted)
        return &demoted_ops;
    return entry->speculative ? &guess_ops : policy->ops;
}

/* A held entry is set aside, and put back for the length of any call that concerns it. */
static void set_aside_if_held(struct policy *policy, struct policy_entry *entry)
{
    const struct policy_ops *ops = keeper_of(policy, entry);

    if (!entry->busy)
        return;
    policy->held_bytes += entry->size;
    if (ops->hold)
        ops->hold(policy, entry);
}

static void put_back_if_held(struct policy *policy, struct policy_entry *entry)
{
    const struct policy_ops *ops = keeper_of(policy, entry);

    if (!entry->busy)
        return;
    policy->held_bytes -= entry->size;
    if (ops->release)
        ops->release(policy, entry);
}

void policy_hold(struct policy *policy, struct policy_entry *entry)
{
    if (++entry->busy == 1 && entry->resident)
        set_aside_if_held(policy, entry);
}

void policy_release(struct policy *policy, struct policy_entry *entry)
{
    assert(entry->busy > 0);
    if (entry->busy == 1 && entry->resident)
        put_back_if_held(policy, entry);
    entry->busy--;
}

static void take_in(struct policy *policy, struct policy_entry *entry, uint64_t size,
                    const struct policy_access *access, double standing)
{
    entry->size = size;
    entry->resident = true;
    entry->speculative = access->speculative;
    entry->slot = 0;
    memset(entry->state, 0, sizeof entry->state);
    policy->used_bytes += size;
    policy->tick++;
    keeper_of(policy, entry)->insert(policy, entry, access, standing);
    set_aside_if_held(policy, entry);
}

void policy_remove(struct policy *policy, struct policy_entry *entry)
{
    assert(entry->resident);
    put_back_if_held(policy, entry);
    keeper_of(policy, entry)->remove(policy, entry);
    policy->used_bytes -= entry->size;
    entry->resident = entry->demoted = false;
}

void policy_evict(struct policy *policy, struct policy_entry *victim)
{
    assert(!victim->busy);
    policy_remove(policy, victim);
    policy->counts.evictions++;
    policy->counts.evicted_bytes += victim->size;
    policy->settings.evict(policy->settings.owner, victim);
}

/* How many bytes must go before `extra_bytes`, which is at most the capacity, fit. */
static uint64_t missing_bytes(const struct policy *policy, uint64_t extra_bytes)
{
    uint64_t may_stay = policy->settings.capacity_bytes - extra_bytes;

    return policy->used_bytes - MIN(policy->used_bytes, may_stay);
}

static struct policy_entry *next_victim(struct policy *policy, const struct demand *demand)
{
    struct policy_entry *victim = demoted_ops.victim(policy, demand);

    if (!victim)
        victim = guesses_overdue(policy);
    if (!victim)
        victim = policy->ops->victim(policy, demand);
    return victim ? victim : guess_ops.victim(policy, demand);
}

/* Returns whether it was `max_victims` that stopped it. */
static bool evict_for(struct policy *policy, const struct demand *demand, size_t max_victims)
{
    for (size_t count = 0; missing_bytes(policy, demand->extra_bytes) > 0; count++) {
        if (count == max_victims)
            return true;

        struct policy_entry *victim = next_victim(policy, demand);

        if (!victim)
            break;
        policy_evict(policy, victim);
    }
    return false;
}

static bool is_granted(struct policy *policy, struct demand *demand)
{
    uint64_t capacity = policy->settings.capacity_bytes;

    if (demand->extra_bytes > capacity || policy->held_bytes > capacity - demand->extra_bytes)
        return false;
    demand->missing_bytes = missing_bytes(policy, demand->extra_bytes);
    demand->missing_bytes -= MIN(demand->missing_bytes, policy->demoted.idle_bytes);
    return !policy->ops->accepts || policy->ops->accepts(policy, demand);
}

/* Makes all of the room or none. */
static bool make_room(struct policy *policy, struct demand demand)
{
    if (!is_granted(policy, &demand)) {
        policy->counts.refusals++;
        return false;
    }
    if (missing_bytes(policy, demand.extra_bytes) > 0) {
        policy->counts.replace_attempts++;
        evict_for(policy, &demand, SIZE_MAX);
        assert(missing_bytes(policy, demand.extra_bytes) == 0);
    }
    return true;
}

void policy_miss(struct policy *policy, uint64_t key, uint64_t size,
                 const struct policy_access *access)
{
    if (policy->ops->miss && !access->speculative && !access->refill)
        policy->ops->miss(policy, key, size, access);
}

bool policy_admit(struct policy *policy, struct policy_entry *entry, uint64_t size,
                  const struct policy_access *access)
{
    entry->resident = entry->demoted = false; /* it may have been, in a policy since destroyed */
    if (!entry->is_segment)                   /* what is asked of one is counted as it is judged */
        policy_miss(policy, entry->key, size, access);
    if (!make_room(
            policy,
            (struct demand){.entry = entry, .access = access, .size = size, .extra_bytes = size}))
        return false;
    take_in(policy, entry, size, access, 0);
    return true;
}

void policy_hit(struct policy *policy, struct policy_entry *entry,
                const struct policy_access *access)
{
    assert(entry->resident);
    if (access->speculative || access->refill)
        return;
    if (entry->demoted) {
        double standing = policy_standing(policy, entry);

        policy_remove(policy, entry);
        take_in(policy, entry, entry->size, access, standing);
    }
    if (entry->speculative) { /* a good guess: to the policy, a newcomer */
        policy_remove(policy, entry);
        policy_miss(policy, entry->key, entry->size, access);
        take_in(policy, entry, entry->size, access, 0);
    } else if (policy->ops->hit) {
        policy->tick++;
        put_back_if_held(policy, entry);
        policy->ops->hit(policy, entry, access);
        set_aside_if_held(policy, entry);
    }
}

void policy_demote(struct policy *policy, struct policy_entry *entry, enum policy_demotion demotion)
{
    assert(entry->resident);
    if (entry->speculative || policy->ops->kind.needs_day)
        return;

    double standing = policy_standing(policy, entry);

    policy_remove(policy, entry);
    entry->demoted = true;
    take_in(policy, entry, entry->size, &(struct policy_access){0}, standing);
    if (demotion == POLICY_NEXT_VICTIM)
        demoted_hasten(policy, entry);
}

void policy_close(struct policy *policy, struct policy_entry *entry,
                  const struct policy_access *access)
{
    if (!entry->resident || !keeper_of(policy, entry)->close)
        return;
    put_back_if_held(policy, entry);
    policy->ops->close(policy, entry, access);
    set_aside_if_held(policy, entry);
}

bool policy_resize_entry(struct policy *policy, struct policy_entry *entry, uint64_t size,
                         const struct policy_access *access)
{
    assert(entry->resident);
    policy_hold(policy, entry); /* it is never its own victim */

    bool fits = size <= entry->size ||
                make_room(policy, (struct demand){.entry = entry,
                                                  .access = access,
                                                  .size = size,
                                                  .extra_bytes = size - entry->size});

    if (fits) {
        policy->used_bytes += size - entry->size;
        policy->held_bytes += size - entry->size;
        entry->size = size;
    }
    policy_release(policy, entry);
    return fits;
}

bool policy_approach_capacity(struct policy *policy, uint64_t capacity_bytes, size_t max_victims,
                              double now)
{
    struct demand demand = {.access = &(struct policy_access){.time = now}};
    uint64_t before = policy->settings.capacity_bytes;

    policy->settings.capacity_bytes = capacity_bytes;
    if (!evict_for(policy, &demand, max_victims))
        return false;
    policy->settings.capacity_bytes = MAX(capacity_bytes, MIN(before, policy->used_bytes));
    return true;
}

size_t policy_evict_chosen(struct policy *policy,
                           enum policy_verdict (*judge)(void *context,
                                                        const struct policy_entry *victim),
                           void *context, double now)
{
    enum { MAX_SKIPPED = 1024, MAX_VICTIMS = 4096 };
    struct demand demand = {.access = &(struct policy_access){.time = now}};
    struct policy_entry *skipped[MAX_SKIPPED];
    size_t skip_count = 0, count = 0;

    while (count < MAX_VICTIMS) {
        struct policy_entry *victim = next_victim(policy, &demand);
        enum policy_verdict verdict = victim ? judge(context, victim) : POLICY_ENOUGH;

        if (verdict == POLICY_ENOUGH)
            break;
        if (verdict == POLICY_SKIP && skip_count < MAX_SKIPPED) {
            policy_hold(policy, skipped[skip_count++] = victim);
        } else {
            policy_evict(policy, victim);
            count++;
        }
    }
    while (skip_count)
        policy_release(policy, skipped[--skip_count]);
    return count;
}

double policy_standing(const struct policy *policy, const struct policy_entry *entry)
{
    if (!entry->resident)
        return 0;
    if (entry->speculative)
        return SPECULATIVE_STANDING;

    const struct policy_ops *ops = keeper_of(policy, entry);

    return ops->standing ? ops->standing(policy, entry) : 0;
}

void policy_restore(struct policy *policy, struct policy_entry *entry, uint64_t size,
                    double last_used, double standing)
{
    struct policy_access access = {.time = last_used,
                                   .speculative = standing == SPECULATIVE_STANDING};

    entry->demoted = false;
    take_in(policy, entry, size, &access, isfinite(standing) && standing > 0 ? standing : 0);
}

bool policy_save_more(struct policy *policy, struct buffer *image)
{
    return policy->ops->save && policy->ops->save(policy, image);
}

void policy_load(struct policy *policy, const void *image, size_t bytes)
{
    if (policy->ops->load && bytes > 0)
        policy->ops->load(policy, &(struct cursor){.at = image, .left = bytes});
}
