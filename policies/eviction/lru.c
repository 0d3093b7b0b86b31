/* The order is kept in two parts, so that an entry can enter at its middle. They are evened out
 * only then; as no other operation changes their lengths by more than one, that takes constant time
 * on average. */
#include "policies/eviction/ops.h"
#include "policies/eviction/queue.h"

enum part { OLDER, NEWER, PARTS };

struct lru {
    struct policy policy;
    struct list queues[PARTS];
    size_t counts[PARTS];
};

struct place {
    struct list link;
    enum part part;
};

POLICY_ENTRY_STATE(place_of, struct place)

static struct lru *lru_of(struct policy *policy)
{
    return container_of(policy, struct lru, policy);
}

static void init(struct policy *policy)
{
    list_init(&lru_of(policy)->queues[OLDER]);
    list_init(&lru_of(policy)->queues[NEWER]);
}

static void join(struct lru *lru, struct policy_entry *entry, enum part part, struct list *after)
{
    place_of(entry)->part = part;
    lru->counts[part]++;
    list_insert_after(after, queue_link(entry));
}

static void take_out(struct policy *policy, struct policy_entry *entry)
{
    if (list_is_linked(queue_link(entry)))
        lru_of(policy)->counts[place_of(entry)->part]--;
    queue_remove(entry);
}

static void even_out(struct lru *lru)
{
    struct list *older = &lru->queues[OLDER], *newer = &lru->queues[NEWER];

    while (lru->counts[NEWER] > lru->counts[OLDER] + 1) {
        struct policy_entry *entry = container_of(newer->next, struct policy_entry, state);

        take_out(&lru->policy, entry);
        join(lru, entry, OLDER, older->prev);
    }
    while (lru->counts[OLDER] > lru->counts[NEWER]) {
        struct policy_entry *entry = container_of(older->prev, struct policy_entry, state);

        take_out(&lru->policy, entry);
        join(lru, entry, NEWER, newer);
    }
}

static void insert(struct policy *policy, struct policy_entry *entry,
                   const struct policy_access *access, UNUSED double standing)
{
    struct lru *lru = lru_of(policy);
    enum part part = access->midway ? OLDER : NEWER;

    if (access->midway)
        even_out(lru);
    join(lru, entry, part, lru->queues[part].prev);
}

static void hit(struct policy *policy, struct policy_entry *entry,
                UNUSED const struct policy_access *access)
{
    take_out(policy, entry);
    join(lru_of(policy), entry, NEWER, lru_of(policy)->queues[NEWER].prev);
}

/* As in queue.h, a held entry leaves the order at its old end, and returns there. */
static struct policy_entry *victim(struct policy *policy, UNUSED const struct demand *demand)
{
    for (enum part part = OLDER; part < PARTS; part++) {
        struct policy_entry *entry;

        while ((entry = list_first(&lru_of(policy)->queues[part], struct policy_entry, state))) {
            if (!entry->busy)
                return entry;
            take_out(policy, entry);
        }
    }
    return NULL;
}

static void release(struct policy *policy, struct policy_entry *entry)
{
    if (!list_is_linked(queue_link(entry)))
        join(lru_of(policy), entry, OLDER, &lru_of(policy)->queues[OLDER]);
}

const struct policy_ops lru_ops = {
    .kind = {.name = "lru", .help = "Evicts the least recently used file."},
    .bytes = sizeof(struct lru),
    .init = init,
    .insert = insert,
    .remove = take_out,
    .victim = victim,
    .hit = hit,
    .release = release,
};
