/* SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, 2024). A hand moves from the oldest entry to the
 * newest, sparing those that were requested since it last passed. The queue is kept as two, cut at
 * the hand. */
#include "policies/eviction/ops.h"
#include "policies/eviction/queue.h"

struct sieve_policy {
    struct policy policy;
    struct list queues[2];
    struct list *ahead, *passed;
};

struct mark {
    struct list link;
    bool visited;
};

POLICY_ENTRY_STATE(mark_of, struct mark)

static struct sieve_policy *self_of(struct policy *policy)
{
    return container_of(policy, struct sieve_policy, policy);
}

static void init(struct policy *policy)
{
    struct sieve_policy *self = self_of(policy);

    list_init(self->ahead = &self->queues[0]);
    list_init(self->passed = &self->queues[1]);
}

/* Past the newest entry, the hand returns to the oldest. */
static void wrap_hand(struct sieve_policy *self)
{
    struct list *empty = self->ahead;

    if (list_is_empty(empty)) {
        self->ahead = self->passed;
        self->passed = empty;
    }
}

static void insert(struct policy *policy, struct policy_entry *entry,
                   UNUSED const struct policy_access *access, double standing)
{
    mark_of(entry)->visited = standing > 0;
    queue_push(self_of(policy)->ahead, entry);
}

static void take_out(struct policy *policy, struct policy_entry *entry)
{
    queue_remove(entry);
    wrap_hand(self_of(policy));
}

static void hit(UNUSED struct policy *policy, struct policy_entry *entry,
                UNUSED const struct policy_access *access)
{
    mark_of(entry)->visited = true;
}

static void release(struct policy *policy, struct policy_entry *entry)
{
    queue_release(self_of(policy)->ahead, entry);
}

static struct policy_entry *victim(struct policy *policy, UNUSED const struct demand *demand)
{
    struct sieve_policy *self = self_of(policy);

    for (;;) {
        if (!queue_oldest(self->ahead))
            wrap_hand(self);

        struct policy_entry *entry = queue_oldest(self->ahead);

        if (!entry || !mark_of(entry)->visited)
            return entry;
        mark_of(entry)->visited = false;
        queue_remove(entry);
        queue_push(self->passed, entry);
    }
}

static double standing(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    return mark_of(entry)->visited;
}

const struct policy_ops sieve_ops = {
    .kind = {.name = "sieve",
             .help =
                 "Sweeps from old to new, evicting what was not requested since the last sweep."},
    .bytes = sizeof(struct sieve_policy),
    .init = init,
    .insert = insert,
    .remove = take_out,
    .hit = hit,
    .release = release,
    .victim = victim,
    .standing = standing,
};
