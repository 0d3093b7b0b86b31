/* S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, 2023). Newcomers pass through a small queue. Those
 * that are requested there move to the main queue; the others leave a ghost, and go straight to the
 * main queue if they return while it lasts. */
#include "policies/eviction/history.h"
#include "policies/eviction/ops.h"
#include "policies/eviction/queue.h"

enum {
    SMALL_SHARE = 10, /* a tenth of the cache */
    HITS_TO_PROMOTE = 2,
    HITS_LIMIT = 3,
    GHOST_LIMIT = 1 << 22, /* however small the files */
};

enum part { SMALL, MAIN, PARTS };

struct ghost {
    struct memory memory;
    uint64_t size;
};

struct s3_fifo_policy {
    struct policy policy;
    struct list queues[PARTS];
    uint64_t bytes[PARTS];
    struct history ghosts;
    uint64_t ghost_bytes;
    bool newcomer_had_ghost;
};

struct place {
    struct list link;
    uint64_t counted_bytes; /* in its part's total */
    enum part part;
    unsigned hits;
};

POLICY_ENTRY_STATE(place_of, struct place)

static struct s3_fifo_policy *self_of(struct policy *policy)
{
    return container_of(policy, struct s3_fifo_policy, policy);
}

static uint64_t share_bytes(const struct s3_fifo_policy *self, enum part part)
{
    uint64_t capacity = self->policy.settings.capacity_bytes;

    return part == SMALL ? capacity / SMALL_SHARE : capacity - capacity / SMALL_SHARE;
}

static void drop_ghost(struct s3_fifo_policy *self, struct ghost *ghost)
{
    self->ghost_bytes -= ghost->size;
    history_forget(&self->ghosts, &ghost->memory);
}

static void add_ghost(struct s3_fifo_policy *self, const struct policy_entry *entry)
{
    struct ghost *ghost = history_add(&self->ghosts, entry->key);

    ghost->size = entry->size;
    self->ghost_bytes += ghost->size;
    while (self->ghost_bytes > share_bytes(self, MAIN) ||
           history_count(&self->ghosts) > GHOST_LIMIT)
        drop_ghost(self, history_oldest(&self->ghosts));
}

static void init(struct policy *policy)
{
    struct s3_fifo_policy *self = self_of(policy);

    list_init(&self->queues[SMALL]);
    list_init(&self->queues[MAIN]);
    history_init(&self->ghosts, sizeof(struct ghost));
}

static void destroy(struct policy *policy)
{
    history_free(&self_of(policy)->ghosts);
}

/* Looks before room is made, which could push the ghost out. */
static void miss(struct policy *policy, uint64_t key, UNUSED uint64_t size,
                 UNUSED const struct policy_access *access)
{
    struct s3_fifo_policy *self = self_of(policy);
    struct ghost *ghost = history_find(&self->ghosts, key);

    self->newcomer_had_ghost = ghost != NULL;
    if (ghost)
        drop_ghost(self, ghost);
}

static void enqueue(struct s3_fifo_policy *self, struct policy_entry *entry, enum part part,
                    unsigned hits)
{
    *place_of(entry) = (struct place){.counted_bytes = entry->size, .part = part, .hits = hits};
    self->bytes[part] += entry->size;
    queue_push(&self->queues[part], entry);
}

static void take_out(struct policy *policy, struct policy_entry *entry)
{
    self_of(policy)->bytes[place_of(entry)->part] -= place_of(entry)->counted_bytes;
    queue_remove(entry);
}

static double standing(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    return 1 + place_of(entry)->part + PARTS * place_of(entry)->hits;
}

static void insert(struct policy *policy, struct policy_entry *entry,
                   UNUSED const struct policy_access *access, double saved)
{
    struct s3_fifo_policy *self = self_of(policy);
    bool warming = policy->counts.evictions == 0 && self->bytes[SMALL] >= share_bytes(self, SMALL);

    if (saved >= 1) {
        unsigned code = (unsigned)MIN(saved, PARTS * (HITS_LIMIT + 1)) - 1;

        enqueue(self, entry, code % PARTS, code / PARTS);
    } else {
        enqueue(self, entry, self->newcomer_had_ghost || warming ? MAIN : SMALL, 0);
    }
    self->newcomer_had_ghost = false;
}

static void hit(UNUSED struct policy *policy, struct policy_entry *entry,
                UNUSED const struct policy_access *access)
{
    place_of(entry)->hits = MIN(place_of(entry)->hits + 1, HITS_LIMIT);
}

static void release(struct policy *policy, struct policy_entry *entry)
{
    struct s3_fifo_policy *self = self_of(policy);
    struct place *place = place_of(entry);

    self->bytes[place->part] += entry->size - place->counted_bytes;
    place->counted_bytes = entry->size;
    queue_release(&self->queues[place->part], entry);
}

static struct policy_entry *main_victim(struct s3_fifo_policy *self)
{
    struct policy_entry *entry;

    while ((entry = queue_oldest(&self->queues[MAIN])) && place_of(entry)->hits > 0) {
        take_out(&self->policy, entry);
        enqueue(self, entry, MAIN, place_of(entry)->hits - 1);
    }
    return entry;
}

static struct policy_entry *small_victim(struct s3_fifo_policy *self)
{
    struct policy_entry *entry;

    while ((entry = queue_oldest(&self->queues[SMALL])) &&
           place_of(entry)->hits >= HITS_TO_PROMOTE) {
        take_out(&self->policy, entry);
        enqueue(self, entry, MAIN, 0);
    }
    if (entry)
        add_ghost(self, entry);
    return entry;
}

static struct policy_entry *victim(struct policy *policy, UNUSED const struct demand *demand)
{
    struct s3_fifo_policy *self = self_of(policy);
    struct policy_entry *entry = NULL;

    if (self->bytes[MAIN] > share_bytes(self, MAIN))
        entry = main_victim(self);
    if (!entry)
        entry = small_victim(self);
    return entry ? entry : main_victim(self);
}

const struct policy_ops s3_fifo_ops = {
    .kind = {.name = "s3-fifo",
             .help = "Tries newcomers in a small queue, and keeps those that are requested again."},
    .bytes = sizeof(struct s3_fifo_policy),
    .init = init,
    .destroy = destroy,
    .miss = miss,
    .insert = insert,
    .remove = take_out,
    .hit = hit,
    .release = release,
    .victim = victim,
    .standing = standing,
};
