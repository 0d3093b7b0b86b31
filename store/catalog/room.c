/* The budget is what df sees. One policy ranks the files of all disks, and keeps them within the
 * capacity; a disk that is over its own limit gives up the lowest of its own. Passing files, among
 * them evicted ones that are still being read or wait to be forwarded, have a small allowance on
 * top. What their readers keep beyond that comes out of the policy's capacity. */
#include "base/clock.h"
#include "store/catalog/catalog.h"
#include "store/checksum.h"

enum { PASSING_SHARE = 16, MIN_PASSING_BYTES = MiB(4), EVICTIONS_PER_TURN = 1024 };

static uint64_t excess(uint64_t amount, uint64_t limit)
{
    return amount - MIN(amount, limit);
}

static uint64_t allowance_of(uint64_t capacity_bytes)
{
    return MAX(capacity_bytes / PASSING_SHARE, MIN_PASSING_BYTES);
}

uint64_t room_free_bytes(const struct store *store)
{
    return excess(store->capacity_bytes, store->stats.bytes_stored);
}

uint64_t room_capacity_of(const struct disk *disk)
{
    uint64_t limit = (uint64_t)MAX(disk->limit_bytes, 0);

    if (!disk_is_open(disk) || disk->is_leaving)
        return 0;
    return disk->budget_bytes ? MIN(limit, disk->budget_bytes) : limit;
}

/* What is left of a disk if `passing_bytes` pass there. They may use half of its reserve. */
static int64_t room_with(const struct disk *disk, uint64_t passing_bytes)
{
    int64_t room = disk->limit_bytes - (int64_t)excess(passing_bytes, disk->reserve_bytes / 2);

    if (disk->budget_bytes)
        room = MIN(room, (int64_t)disk->budget_bytes -
                             (int64_t)excess(passing_bytes, allowance_of(disk->budget_bytes)));
    return room - (int64_t)disk->charged_bytes;
}

static int64_t room_of(const struct disk *disk)
{
    return room_with(disk, disk->passing.used_bytes);
}

static bool is_within_allowance(const struct store *store, uint64_t more_bytes, uint64_t free_bytes)
{
    return store->passing.bytes + store->spared_bytes + more_bytes <=
           allowance_of(store->capacity_bytes) + free_bytes;
}

/* They may also borrow the budget that is not in use. */
bool room_for_passing(const struct disk *disk, uint64_t more_bytes)
{
    return is_within_allowance(disk->store, more_bytes, room_free_bytes(disk->store)) &&
           room_with(disk, disk->passing.bytes + more_bytes) >= 0 &&
           disk->limit_files >= (int64_t)disk->files;
}

uint64_t room_owed_bytes(const struct disk *disk)
{
    uint64_t waiting = disk->trash.bytes;

    return excess(waiting, MIN(room_free_bytes(disk->store), (uint64_t)MAX(room_of(disk), 0)));
}

bool room_is_on(const struct disk *disk, uint64_t bytes, uint64_t files)
{
    return room_of(disk) >= 0 && (uint64_t)room_of(disk) >= bytes &&
           disk->limit_files >= (int64_t)(disk->files + files);
}

/* Each has its turn as often as its size warrants. */
struct disk *room_choose_disk(struct store *store, uint64_t bytes)
{
    struct disk *next = NULL, *roomiest = NULL;
    double total = 0;

    store_for_each_disk(disk, store) {
        if (!disk_takes_writes(disk))
            continue;
        if (!roomiest || room_of(disk) > room_of(roomiest))
            roomiest = disk;
        if (!room_is_on(disk, MAX(bytes, 1), 1))
            continue;
        double weight = (double)MIN(room_capacity_of(disk), store->tuning.capacity_bytes);

        total += weight;
        disk->credit += weight;
        if (!next || disk->credit > next->credit)
            next = disk;
    }
    if (!next)
        return roomiest;
    next->credit -= total;
    return next;
}

static struct split *split_of_segment(const struct segment *segment)
{
    return container_of(segment->file, struct split, segments);
}

static void evict_segment(struct store *store, struct segment *segment)
{
    struct split *split = split_of_segment(segment);
    const struct blob *blob = entry_blob(split->entry);

    split_note_evicted(store, split, segment);
    charge_follow_split(store, split);
    if (!split->segments.count && (!blob || list_is_empty(&blob->users)))
        catalog_drop(store, split->entry);
}

static void evict_file(struct store *store, struct entry *entry)
{
    const struct policy_entry *victim = &entry->policy;
    const struct disk *disk = store->disks[entry->disk];

    /* The room that it leaves is about to be taken, so it cannot borrow that. */
    bool may_spare = disk_is_readable(disk) && is_within_allowance(store, victim->size, 0) &&
                     room_with(disk, disk->passing.bytes + store->spared_bytes + victim->size) >= 0;

    charge_stop(store, entry);
    entry->is_victim = true;
    if (!events_note_victim(store, entry, may_spare))
        catalog_drop(store, entry);
}

static void evict(void *owner, struct policy_entry *victim)
{
    struct store *store = owner;

    store->stats.evictions++;
    if (segment_of(victim))
        evict_segment(store, segment_of(victim));
    else
        evict_file(store, container_of(victim, struct entry, policy));
}

struct need {
    const struct disk *disk;
    uint64_t bytes, files;
};

static enum policy_verdict judge_victim(void *context, const struct policy_entry *victim)
{
    const struct need *need = context;
    const struct entry *entry = segment_of(victim) ? split_of_segment(segment_of(victim))->entry
                                                   : container_of(victim, struct entry, policy);

    if (room_is_on(need->disk, need->bytes, need->files))
        return POLICY_ENOUGH;
    return entry->disk == need->disk->number ? POLICY_EVICT : POLICY_SKIP;
}

/* Returns whether it evicted anything. */
static bool evict_from(const struct disk *disk, uint64_t bytes, uint64_t files)
{
    return disk->charged_bytes > disk->held_bytes &&
           policy_evict_chosen(disk->store->policy, judge_victim,
                               &(struct need){disk, bytes, files}, clock_unix_seconds()) > 0;
}

bool room_make_on(struct disk *disk, uint64_t bytes, uint64_t files)
{
    int64_t most = room_of(disk) + (int64_t)(disk->charged_bytes - disk->held_bytes);

    if (most < 0 || (uint64_t)most < bytes || disk->limit_files < (int64_t)files)
        return false;
    if (!room_is_on(disk, bytes, files))
        evict_from(disk, bytes, files);
    return room_is_on(disk, bytes, files);
}

/* Returns whether there was a victim. */
static bool evict_for_quota(struct store *store, const struct quota *quota, uint64_t bytes)
{
    struct policy_entry *victim = quota_next_victim(store, quota, bytes);

    if (victim && !segment_of(victim))
        charge_enrol(store, container_of(victim, struct entry, policy));
    if (victim)
        policy_evict(store->policy, victim);
    return victim;
}

bool room_make_in(struct store *store, const struct quota *quota, uint64_t bytes)
{
    if (quota && !quota_could_fit(store, quota, bytes))
        return false;
    while (quota && evict_for_quota(store, quota, bytes))
        continue;
    return true;
}

/* Returns whether the policy has more to evict. */
static bool approach_capacity(struct store *store, size_t max_victims)
{
    uint64_t capacity = 0;

    store_for_each_disk(disk, store)
        capacity += room_capacity_of(disk);
    store->capacity_bytes = capacity = MIN(capacity, store->tuning.capacity_bytes);
    capacity = excess(capacity, excess(store->passing.used_bytes, allowance_of(capacity)));
    return policy_approach_capacity(store->policy, capacity, max_victims, clock_unix_seconds());
}

bool room_make_for_passing(struct blob *blob, uint64_t bytes)
{
    struct store *store = blob->store;
    uint64_t before = blob->passing.bytes, capacity = store->capacity_bytes;

    if (bytes > MIN(MAX(capacity / 8, MiB(64)), capacity / 2))
        return false;
    charge_passing(blob, bytes);
    approach_capacity(store, EVICTIONS_PER_TURN);
    bool fits = store->passing.used_bytes <= allowance_of(capacity) + room_free_bytes(store) &&
                room_make_on(blob->disk, 0, 0);
    if (!fits)
        charge_passing(blob, before);
    return fits;
}

void room_update(struct store *store)
{
    approach_capacity(store, 0);
}

/* A disk that is leaving, and not being drained, takes its files with it: none need go for them. */
static bool is_in_flux(const struct store *store)
{
    store_for_each_disk(disk, store)
        if (disk_is_open(disk) && disk->is_leaving && !disk->is_draining)
            return true;
    return store->is_handed_over || store->is_closing;
}

void room_enforce(struct store *store)
{
    list_for_each(quota, &store->quotas.all, struct quota, link)
        for (size_t count = 1; !is_in_flux(store) && evict_for_quota(store, quota, 0); count++)
            if (count % EVICTIONS_PER_TURN == 0)
                catalog_pause(store);
    while (!is_in_flux(store) && approach_capacity(store, EVICTIONS_PER_TURN))
        catalog_pause(store);
    store_for_each_disk(disk, store)
        while (disk->state == DISK_SERVING && !disk->is_leaving && !room_is_on(disk, 0, 0) &&
               !store->is_closing && evict_from(disk, 0, 0))
            catalog_pause(store);
}

int room_set_policy(struct store *store, const char *name, struct policy **old, struct error *err)
{
    struct policy_settings settings = {.capacity_bytes = store->capacity_bytes,
                                       .threshold_bytes = store->tuning.threshold_bytes,
                                       .evict = evict,
                                       .owner = store};
    struct policy *policy = policy_create(name, &settings, err);

    if (!policy)
        return -1;
    *old = store->policy;
    store->policy = policy;
    store->stats.policy = store->tuning.policy = policy_name(policy);
    store->policy_tag = (uint16_t)checksum_text(policy_name(policy));
    store->policy_kind = policy_kind_find(name, err);
    store->generation++;
    table_for_each(link, &store->splits)
        charge_join(store, container_of(link, struct split, by_id)->entry);
    return 0;
}
