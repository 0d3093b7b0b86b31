/* The campus paper's static cache: once a day, keep the files that had the most requests per byte.
 *
 * Between two choices nothing is evicted for a newcomer. A daemon's refill takes time, though, and
 * newcomers may meanwhile have taken its room: a chosen file can push those out. */
#include "base/alloc.h"
#include "base/table.h"
#include "policies/eviction/heap.h"
#include "policies/eviction/ops.h"

enum { TALLY_LIMIT = 1 << 22 }; /* files a day; later ones go uncounted */

struct tally {
    struct table_link link;
    struct policy_tally file;
    uint32_t order; /* of first request */
    bool chosen, present;
};

struct day {
    struct table by_key;
    struct tally **tallies;
    size_t count, capacity;
};

struct static_policy {
    struct policy policy;
    struct heap idle; /* the unchosen first */
    struct list residents;
    uint64_t unchosen_idle_bytes;
    struct day today;
    int64_t day_number;
    bool knows_day;
};

struct resident {
    struct list link;
    uint64_t tick;
    bool chosen;
};

POLICY_ENTRY_STATE(resident_of, struct resident)

extern const struct policy_ops static_ops;

static struct static_policy *self_of(const struct policy *policy)
{
    return container_of(policy, struct static_policy, policy);
}

static struct tally *find_tally(const struct day *day, uint64_t key)
{
    struct table_link *link = table_find(&day->by_key, table_hash(&key, sizeof key));

    while (link && container_of(link, struct tally, link)->file.key != key)
        link = table_find_next(link);
    return link ? container_of(link, struct tally, link) : NULL;
}

static void add_to_tally(struct day *day, struct policy_tally file)
{
    struct tally *tally = find_tally(day, file.key);

    if (!tally) {
        if (day->count == TALLY_LIMIT)
            return;
        tally = xmalloc(sizeof *tally);
        *tally = (struct tally){.file.key = file.key, .order = (uint32_t)day->count};
        table_insert(&day->by_key, &tally->link, table_hash(&file.key, sizeof file.key));
        day->tallies = xgrow(day->tallies, &day->capacity, day->count + 1, sizeof(struct tally *));
        day->tallies[day->count++] = tally;
    }
    tally->file.requests += file.requests;
    tally->file.size = MAX(tally->file.size, file.size);
}

static void free_day(struct day *day)
{
    for (size_t i = 0; i < day->count; i++)
        free(day->tallies[i]);
    free(day->tallies);
    table_free(&day->by_key);
}

static void init(struct policy *policy)
{
    list_init(&self_of(policy)->residents);
}

static void destroy(struct policy *policy)
{
    free_day(&self_of(policy)->today);
    heap_free(&self_of(policy)->idle);
}

static void hold(struct policy *policy, struct policy_entry *entry)
{
    heap_remove(&self_of(policy)->idle, entry);
    if (!resident_of(entry)->chosen)
        self_of(policy)->unchosen_idle_bytes -= entry->size;
}

static void release(struct policy *policy, struct policy_entry *entry)
{
    const struct resident *resident = resident_of(entry);

    heap_push(&self_of(policy)->idle, (struct heap_item){resident->chosen, resident->tick, entry});
    if (!resident->chosen)
        self_of(policy)->unchosen_idle_bytes += entry->size;
}

static void insert(struct policy *policy, struct policy_entry *entry,
                   const struct policy_access *access, double standing)
{
    *resident_of(entry) =
        (struct resident){.tick = policy->tick, .chosen = access->refill || standing > 0};
    list_push_back(&self_of(policy)->residents, &resident_of(entry)->link);
    release(policy, entry);
}

static void take_out(struct policy *policy, struct policy_entry *entry)
{
    hold(policy, entry);
    list_remove(&resident_of(entry)->link);
}

static void miss(struct policy *policy, uint64_t key, uint64_t size,
                 UNUSED const struct policy_access *access)
{
    add_to_tally(&self_of(policy)->today, (struct policy_tally){key, size, 1});
}

static void hit(struct policy *policy, struct policy_entry *entry,
                const struct policy_access *access)
{
    miss(policy, entry->key, entry->size, access);
}

static bool accepts(struct policy *policy, const struct demand *demand)
{
    const struct policy_entry *entry = demand->entry;
    bool grows = entry->resident && !entry->speculative;
    bool chosen = demand->access->refill || (grows && resident_of(entry)->chosen);
    struct tally *tally = grows ? find_tally(&self_of(policy)->today, entry->key) : NULL;

    if (tally)
        tally->file.size = MAX(tally->file.size, demand->size);
    return demand->missing_bytes <= (chosen ? self_of(policy)->unchosen_idle_bytes : 0);
}

static struct policy_entry *victim(struct policy *policy, UNUSED const struct demand *demand)
{
    return heap_lowest(&self_of(policy)->idle);
}

static double standing(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    return resident_of(entry)->chosen;
}

static double requests_per_byte(const struct tally *tally)
{
    return (double)tally->file.requests / (double)MAX(tally->file.size, 1);
}

static int compare_best_first(const void *left, const void *right)
{
    const struct tally *a = *(struct tally *const *)left, *b = *(struct tally *const *)right;

    if (requests_per_byte(a) != requests_per_byte(b))
        return requests_per_byte(a) > requests_per_byte(b) ? -1 : 1;
    return (a->order > b->order) - (a->order < b->order);
}

static void choose(struct day *day, uint64_t room_bytes)
{
    if (day->count > 0)
        qsort(day->tallies, day->count, sizeof(struct tally *), compare_best_first);
    for (size_t i = 0; i < day->count; i++) {
        struct tally *tally = day->tallies[i];

        tally->chosen = tally->file.size <= room_bytes;
        if (tally->chosen)
            room_bytes -= tally->file.size;
    }
}

static void keep_only_chosen(struct policy *policy, const struct day *day)
{
    for (struct policy_entry *guess; (guess = guess_ops.victim(policy, NULL));)
        policy_evict(policy, guess);
    list_for_each(resident, &self_of(policy)->residents, struct resident, link) {
        struct policy_entry *entry = container_of(resident, struct policy_entry, state);
        struct tally *tally = find_tally(day, entry->key);

        if (tally)
            tally->present = true;
        policy_hold(policy, entry);
        resident->chosen = tally && tally->chosen;
        policy_release(policy, entry);
        if (!resident->chosen && !entry->busy)
            policy_evict(policy, entry);
    }
}

bool policy_set_day(struct policy *policy, int64_t day, UNUSED double now,
                    policy_tally_visitor *wanted, void *context)
{
    if (policy->ops != &static_ops)
        return false;

    struct static_policy *self = self_of(policy);

    if (!self->knows_day) {
        self->knows_day = true;
        self->day_number = day;
    }
    if (day <= self->day_number)
        return false;

    struct day past = self->today;

    self->today = (struct day){0};
    self->day_number = day;
    choose(&past, policy->settings.capacity_bytes);
    keep_only_chosen(policy, &past);
    for (size_t i = 0; i < past.count; i++)
        if (past.tallies[i]->chosen && !past.tallies[i]->present)
            wanted(context, &past.tallies[i]->file);
    free_day(&past);
    return true;
}

void policy_restore_tally(struct policy *policy, const struct policy_tally *tally)
{
    if (policy->ops == &static_ops)
        add_to_tally(&self_of(policy)->today, *tally);
}

const struct policy_ops static_ops = {
    .kind = {.name = "static",
             .help = "Once a day, keeps and fetches the files with the most requests per byte.",
             .needs_day = true},
    .bytes = sizeof(struct static_policy),
    .init = init,
    .destroy = destroy,
    .insert = insert,
    .remove = take_out,
    .hit = hit,
    .miss = miss,
    .accepts = accepts,
    .victim = victim,
    .hold = hold,
    .release = release,
    .standing = standing,
};
