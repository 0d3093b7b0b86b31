/* What a disk in service needs about once a second: a commit, a look at its free space, and the
 * deleting of orphans. */
#include "base/alloc.h"
#include "base/clock.h"
#include "store/tasks/tasks.h"

enum {
    RETRY_MS = 500,
    SWEEP_MS = 60000,
    FOLDERS_PER_ROUND = 16,
    POLICY_BYTES_PER_MS = 100, /* the larger its state, the less often it is saved */
};

struct orphan {
    uint64_t id;
    bool is_listed; /* in the index, until the next commit */
};

/* All that is known of an open blob is in memory, so that only the others are lost. */
static void rewrite_entry(struct store *store, struct entry *entry, void *disk)
{
    if (store->disks[entry->disk] != disk)
        return;
    entry->is_in_index = false;
    if (entry_blob(entry))
        journal_everything(entry_blob(entry));
    else
        catalog_drop(store, entry);
}

static void replace_index(struct upkeep *upkeep)
{
    struct disk *disk = upkeep->disk;
    struct store *store = disk->store;
    struct error err;

    if (index_start_over(disk->index, &err) < 0)
        disk_report(disk, &err, false);
    store_lock(store);
    catalog_scan(store, rewrite_entry, disk);
    disk->has_unknown_files = false;
    disk->are_pins_unsaved = disk->are_mounts_unsaved = true;
    store_unlock(store);
    upkeep->folders_to_sweep = DISK_FOLDERS;
}

static bool mend_index(struct upkeep *upkeep)
{
    struct disk *disk = upkeep->disk;
    struct error err;

    if (!index_is_corrupt(disk->index) && !index_is_gone(disk->index))
        return true;
    enum disk_presence presence = disk_presence(disk);
    if (presence == DISK_DELETED && disk_make_again(disk, &err) < 0)
        disk_report(disk, &err, true);
    else if (presence != DISK_DISPLACED)
        replace_index(upkeep);
    return presence != DISK_DISPLACED;
}

static void commit(struct upkeep *upkeep, int64_t now_ms)
{
    struct disk *disk = upkeep->disk;

    if (now_ms < upkeep->retry_at_ms)
        return;
    if (!index_is_writable(disk->index))
        index_retry_writing(disk->index);
    commit_disk(disk);
    if (disk->is_index_failing || !index_is_writable(disk->index))
        upkeep->retry_at_ms = now_ms + RETRY_MS;
}

/* A file on its way here from a disk that is being drained belongs here too. */
static bool belongs_on(const struct disk *disk, uint64_t id)
{
    struct store *store = disk->store;

    store_lock(store);
    const struct entry *entry = catalog_entry(store, id);
    bool belongs = entry && (entry->disk == disk->number || store->disks[entry->disk]->is_draining);
    store_unlock(store);
    return belongs;
}

static int compare_ids(const void *left, const void *right)
{
    return COMPARE(((const struct orphan *)left)->id, ((const struct orphan *)right)->id);
}

/* A file stays while the index lists it: after a merge, a crash would leave its names with nothing
 * else. */
static void mark_listed(const struct disk *disk, struct buffer *orphans)
{
    size_t count = orphans->length / sizeof(struct orphan);

    qsort(orphans->data, count, sizeof(struct orphan), compare_ids);
    store_lock(disk->store);
    buffer_for_each(removal, &disk->removals, struct removal) {
        struct orphan *orphan = bsearch(&(struct orphan){.id = removal->blob}, orphans->data, count,
                                        sizeof *orphan, compare_ids);

        if (orphan && !removal->is_name)
            orphan->is_listed = true;
    }
    store_unlock(disk->store);
}

void upkeep_sweep_folder(struct disk *disk, uint8_t number)
{
    struct buffer ids = {0}, orphans = {0};

    disk_list_folder(disk, number, &ids);
    buffer_for_each(id, &ids, uint64_t)
        if (!belongs_on(disk, *id))
            buffer_add(&orphans, &(struct orphan){.id = *id}, sizeof(struct orphan));
    if (orphans.length)
        mark_listed(disk, &orphans);
    buffer_for_each(orphan, &orphans, struct orphan)
        if (!orphan->is_listed)
            trash_add(disk, (struct deletion){.id = orphan->id, .fd = -1});
    buffer_free(&orphans);
    buffer_free(&ids);
}

static void sweep(struct upkeep *upkeep, int64_t now_ms)
{
    struct disk *disk = upkeep->disk;

    if (now_ms >= upkeep->sweep_at_ms && atomic_exchange(&disk->has_orphans, false)) {
        upkeep->sweep_at_ms = now_ms + SWEEP_MS;
        upkeep->folders_to_sweep = DISK_FOLDERS;
    }
    if (disk->has_unknown_files)
        upkeep->folders_to_sweep = 0;
    for (int i = 0; i < FOLDERS_PER_ROUND && upkeep->folders_to_sweep; i++)
        upkeep_sweep_folder(disk, (uint8_t)--upkeep->folders_to_sweep);
}

/* What our files occupy, as against what has been charged for them in advance. */
static uint64_t occupied_bytes(const struct disk *disk)
{
    uint64_t bytes = disk->charged_bytes + disk->passing.bytes + disk->trash.bytes;

    list_for_each(blob, &disk->store->busy_blobs, struct blob, link)
        if (blob->disk == disk && blob_is_kept(blob) && !blob_is_complete(blob))
            bytes -=
                blob->entry->policy.size - MIN(blob->entry->policy.size, blob_present_bytes(blob));
    return bytes;
}

/* What has been deleted so lately that the file system may not show it as free yet. Evicting until
 * it does would empty the cache. */
static int64_t unreleased_bytes(struct upkeep *upkeep, int64_t now_ms)
{
    const struct disk *disk = upkeep->disk;
    uint64_t deleted = disk->trash.deleted_bytes;

    if (now_ms >= upkeep->deleted_at_ms + disk->release_ms) {
        upkeep->deleted_at_ms = now_ms;
        upkeep->deleted_bytes[0] = upkeep->deleted_bytes[1];
        upkeep->deleted_bytes[1] = deleted;
    }
    return disk->release_ms ? (int64_t)(deleted - upkeep->deleted_bytes[0]) : 0;
}

static void measure(struct upkeep *upkeep, int64_t now_ms)
{
    struct disk *disk = upkeep->disk;
    struct store *store = disk->store;
    struct space space;
    int64_t sharers = 1;

    store_lock(store);
    uint64_t occupied = occupied_bytes(disk), files = disk->files + disk->trash.count;
    uint64_t min_free_bytes = store->tuning.min_free_bytes;
    store_unlock(store);
    if (!space_measure(disk->fd, min_free_bytes, &space))
        return;
    store_for_each_disk(other, store)
        sharers += other != disk && disk_is_open(other) && other->device == disk->device;
    int64_t limit = (int64_t)occupied + space.spare_bytes / sharers;
    int64_t unreleased = unreleased_bytes(upkeep, now_ms);

    store_lock(store);
    disk->reserve_bytes = space.reserve_bytes / (uint64_t)sharers;
    disk->limit_bytes = MAX(limit, MIN(disk->limit_bytes, limit + unreleased));
    /* Where inodes are scarce, a new file may need one more for its folder. */
    disk->lacks_inodes = space.spare_files < 2 * DISK_FOLDERS;
    disk->limit_files = (int64_t)files + space.spare_files / sharers / (disk->lacks_inodes ? 2 : 1);
    store_unlock(store);
}

static void record_mounts(struct disk *disk)
{
    struct store *store = disk->store;
    struct buffer points = {0};

    store_lock(store);
    store_for_each_disk(other, store)
        if (disk->are_mounts_unsaved && other->mount_point && other->device != disk->device)
            buffer_add(&points, other->mount_point, strlen(other->mount_point) + 1);
    disk->are_mounts_unsaved = false;
    store_unlock(store);
    for (size_t at = 0; at < points.length; at += strlen(points.data + at) + 1)
        mounts_record(disk->path, points.data + at);
    buffer_free(&points);
}

/* The first disk that takes writes keeps what belongs to no one disk. */
static bool is_leader(const struct disk *disk)
{
    store_for_each_disk(other, disk->store)
        if (disk_takes_writes(other))
            return other == disk;
    return !disk->number; /* so that tallies do not pile up */
}

static void save_policy(struct upkeep *upkeep, int64_t now_ms)
{
    struct store *store = upkeep->disk->store;

    store_lock(store);
    bool is_due = store->is_policy_unsaved && now_ms >= upkeep->save_at_ms;
    store_unlock(store);
    if (!is_due || pthread_mutex_trylock(&store->tuning_lock) != 0)
        return;
    upkeep->save_at_ms = now_ms + (int64_t)(policy_state_save(upkeep->disk) / POLICY_BYTES_PER_MS);
    pthread_mutex_unlock(&store->tuning_lock);
}

static void forget_old_tallies(struct upkeep *upkeep)
{
    struct disk *disk = upkeep->disk;
    struct error ignored;

    store_lock(disk->store);
    int64_t day = disk->store->daily.oldest_day;
    store_unlock(disk->store);
    if (day == upkeep->oldest_day)
        return;
    upkeep->oldest_day = day;
    index_begin(disk->index);
    index_delete_tallies(disk->index, day);
    index_commit(disk->index, &ignored);
}

bool upkeep_run(struct upkeep *upkeep)
{
    struct disk *disk = upkeep->disk;
    int64_t now_ms = clock_monotonic_ms();

    if (!mend_index(upkeep))
        return false;
    commit(upkeep, now_ms);
    measure(upkeep, now_ms);
    if (is_leader(disk)) {
        daily_commit(disk);
        save_policy(upkeep, now_ms);
    }
    if (index_is_writable(disk->index)) {
        record_mounts(disk);
        forget_old_tallies(upkeep);
        sweep(upkeep, now_ms);
    }
    return true;
}
