#include "policies/eviction/semantic.h"

#include "base/alloc.h"

enum { FEW_ENTRIES = 128, SAMPLE_SIZE = 16, LARGEST_PERCENT = 30 };

static struct semantic_policy *self_of(struct policy *policy)
{
    return container_of(policy, struct semantic_policy, policy);
}

void semantic_init(struct policy *policy)
{
    relations_init(&self_of(policy)->relations);
}

void semantic_destroy(struct policy *policy)
{
    relations_free(&self_of(policy)->relations);
    free(self_of(policy)->idle);
}

void semantic_hold(struct policy *policy, struct policy_entry *entry)
{
    struct semantic_policy *self = self_of(policy);
    struct candidate last = self->idle[--self->idle_count];

    self->idle[entry->slot] = last;
    last.entry->slot = entry->slot;
}

void semantic_release(struct policy *policy, struct policy_entry *entry)
{
    struct semantic_policy *self = self_of(policy);

    self->idle = xgrow(self->idle, &self->idle_capacity, self->idle_count + 1, sizeof *self->idle);
    entry->slot = (uint32_t)self->idle_count++;
    self->idle[entry->slot] = (struct candidate){entry, semantic_entry_of(entry)->file};
}

void semantic_hit(struct policy *policy, struct policy_entry *entry,
                  const struct policy_access *access)
{
    semantic_entry_of(entry)->tick = policy->tick;
    relations_open(&self_of(policy)->relations, semantic_entry_of(entry)->file, access->client,
                   access->time);
}

void semantic_insert(struct policy *policy, struct policy_entry *entry,
                     const struct policy_access *access, double opens)
{
    struct related_file *file = relations_enter(&self_of(policy)->relations, entry->key);

    *semantic_entry_of(entry) = (struct semantic_entry){file, policy->tick};
    if (opens > 0) {
        file->opens = opens;
        file->opened = access->time;
    } else {
        semantic_hit(policy, entry, access);
    }
    semantic_release(policy, entry);
}

void semantic_remove(struct policy *policy, struct policy_entry *entry)
{
    semantic_hold(policy, entry);
    relations_leave(&self_of(policy)->relations, semantic_entry_of(entry)->file);
}

void semantic_close(struct policy *policy, struct policy_entry *entry,
                    const struct policy_access *access)
{
    relations_close(&self_of(policy)->relations, semantic_entry_of(entry)->file, access->client,
                    access->time);
}

bool semantic_accepts(struct policy *policy, const struct demand *demand)
{
    const struct policy_access *access = demand->access;

    if ((double)demand->size * 100 <= (double)policy->settings.capacity_bytes * LARGEST_PERCENT)
        return true;
    if (!demand->entry->resident && !access->speculative)
        relations_open(&self_of(policy)->relations, NULL, access->client, access->time);
    return false;
}

static struct policy_entry *lowest_of(const struct policy *policy,
                                      const struct candidate *candidates, size_t count)
{
    struct policy_entry *lowest = NULL;
    double lowest_rank = 0;

    for (size_t i = 0; i < count; i++) {
        struct policy_entry *entry = candidates[i].entry;
        double rank = policy->ops->rank(policy, entry);

        if (!lowest || rank < lowest_rank ||
            (rank == lowest_rank &&
             semantic_entry_of(entry)->tick < semantic_entry_of(lowest)->tick)) {
            lowest = entry;
            lowest_rank = rank;
        }
    }
    return lowest;
}

/* In passes, so that the waits for memory overlap. */
static void draw_sample(struct semantic_policy *self, struct candidate *sample)
{
    for (int i = 0; i < SAMPLE_SIZE; i++)
        sample[i] = self->idle[random_below(&self->random, self->idle_count)];
    for (int i = 0; i < SAMPLE_SIZE; i++) {
        __builtin_prefetch(sample[i].entry->state);
        __builtin_prefetch(sample[i].file);
        __builtin_prefetch(sample[i].file->relations[COMPANION]);
    }
    for (int i = 0; i < SAMPLE_SIZE; i++)
        for (int j = 0; j < RELATION_LIMIT && sample[i].file->relations[PRECURSOR][j].other; j++)
            __builtin_prefetch(sample[i].file->relations[PRECURSOR][j].other);
}

struct policy_entry *semantic_victim(struct policy *policy, const struct demand *demand)
{
    struct semantic_policy *self = self_of(policy);
    struct candidate sample[SAMPLE_SIZE];

    self->now = demand->access->time;
    if (self->idle_count <= FEW_ENTRIES)
        return lowest_of(policy, self->idle, self->idle_count);
    draw_sample(self, sample);
    return lowest_of(policy, sample, SAMPLE_SIZE);
}

double semantic_standing(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    return semantic_entry_of(entry)->file->opens;
}
