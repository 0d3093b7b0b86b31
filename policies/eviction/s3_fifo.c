/* S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, 2023). Newcomers pass through a small queue. Those
 * that are requested there move to the main queue; the others leave a ghost, and go straight to the
 * main queue if they return while it lasts. */
#include "base/slab.h"
#include "base/table.h"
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
    struct table_link by_key;
    struct list link;
    uint64_t key, size;
};

struct s3_fifo_policy {
    struct policy policy;
    struct list queues[PARTS];
    uint64_t bytes[PARTS];
    struct table ghosts_by_key;
    struct list ghosts;
    struct slab ghost_slab;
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
    table_remove(&self->ghosts_by_key, &ghost->by_key);
    list_remove(&ghost->link);
    slab_return(&self->ghost_slab, ghost);
}

static void add_ghost(struct s3_fifo_policy *self, const struct policy_entry *entry)
{
    struct ghost *ghost = slab_take(&self->ghost_slab);

    ghost->key = entry->key;
    ghost->size = entry->size;
    self->ghost_bytes += ghost->size;
    table_insert(&self->ghosts_by_key, &ghost->by_key, table_hash(&ghost->key, sizeof ghost->key));
    list_push_back(&self->ghosts, &ghost->link);
    while (self->ghost_bytes > share_bytes(self, MAIN) || self->ghosts_by_key.count > GHOST_LIMIT)
        drop_ghost(self, list_first(&self->ghosts, struct ghost, link));
}

static void init(struct policy *policy)
{
    struct s3_fifo_policy *self = self_of(policy);

    list_init(&self->queues[SMALL]);
    list_init(&self->queues[MAIN]);
    list_init(&self->ghosts);
    self->ghost_slab.item_bytes = sizeof(struct ghost);
}

static void destroy(struct policy *policy)
{
    table_free(&self_of(policy)->ghosts_by_key);
    slab_free(&self_of(policy)->ghost_slab);
}

/* Looks before room is made, which could push the ghost out. */
static void miss(struct policy *policy, uint64_t key, UNUSED uint64_t size,
                 UNUSED const struct policy_access *access)
{
    struct s3_fifo_policy *self = self_of(policy);
    struct table_link *link = table_find(&self->ghosts_by_key, table_hash(&key, sizeof key));

    while (link && container_of(link, struct ghost, by_key)->key != key)
        link = table_find_next(link);
    self->newcomer_had_ghost = link != NULL;
    if (link)
        drop_ghost(self, container_of(link, struct ghost, by_key));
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

static struct policy_entry *victim(struct policy *policy, UNUSED const struct claim *claim)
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
