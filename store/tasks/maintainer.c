/* The one thread that writes a disk's index. It takes the disk through its states:
 *
 *     missing --> loading --> serving --> handed over --> loading
 *        ^                      |  '----> retired ------> missing
 *        '----------------------'
 *
 * Each function here is called with the store lock, and lets go of it to reach the disk. */
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "base/thread.h"
#include "store/tasks/tasks.h"

enum { ROUND_MS = 1000, MIN_ROUND_MS = 20, REOPEN_MS = 2000, POLL_MS = 2 };

struct maintainer {
    struct upkeep upkeep;
    int64_t last_round_ms, reopen_at_ms;
};

static void begin_work(struct disk *disk)
{
    disk->busy_since_ms = clock_monotonic_ms();
    store_unlock(disk->store);
}

static void end_work(struct disk *disk)
{
    store_lock(disk->store);
    disk->busy_since_ms = 0;
    pthread_cond_broadcast(&disk->store->changed);
}

/* No lock. */
static int check_mounted(const struct disk *disk, struct error *err)
{
    if (mounts_has_index(disk->path))
        return 0;
    if (disk->mount_point && mounts_check_point(disk->path, disk->mount_point, err) < 0)
        return -1;
    store_for_each_disk(other, disk->store)
        if (other != disk && !other->reads.is_stalled &&
            mounts_check(disk->path, other->path, err) < 0)
            return -1;
    return mounts_check(disk->path, NULL, err);
}

static void try_to_open(struct maintainer *self, struct disk *disk)
{
    struct store *store = disk->store;
    bool makes_parents = !disk->budget_bytes;
    char *mount_point = NULL;
    struct error err = {0};

    begin_work(disk);
    bool is_open = check_mounted(disk, &err) == 0 && disk_open(disk, makes_parents, &err) == 0;
    if (is_open) {
        mount_point = mounts_point_of(disk->path);
        trash_forget(disk);
        trash_set_paused(disk, false);
        load_pins(disk);
    }
    end_work(disk);

    if (is_open && disk->failure.text[0])
        message("%s is in service now", disk->path);
    if (!is_open && store->is_started && strcmp(err.text, disk->failure.text) != 0)
        message("%s; going on without it", err.text);
    disk->errors += !is_open && !disk->failure.text[0];
    disk->failure = err;
    disk->has_been_tried = true;
    self->reopen_at_ms = clock_monotonic_ms() + REOPEN_MS;
    if (!is_open)
        return;
    disk->failure = (struct error){0};
    free(disk->mount_point);
    disk->mount_point = mount_point;
    disk->is_leaving = disk->is_draining;
    disk->limit_bytes = disk->limit_files = DISK_UNLIMITED;
    store_for_each_disk(other, store)
        other->are_mounts_unsaved = true;
    load_begin(disk);
}

static void load(struct maintainer *self, struct disk *disk)
{
    store_unlock(disk->store);
    load_disk(disk);
    store_lock(disk->store);
    self->upkeep = (struct upkeep){.disk = disk, .folders_to_sweep = DISK_FOLDERS};
    self->upkeep.deleted_bytes[0] = self->upkeep.deleted_bytes[1] = disk->trash.deleted_bytes;
    disk->is_commit_urgent = true;
}

/* No lock. For a disk that takes no more writes. */
static void save_everything(struct disk *disk)
{
    struct store *store = disk->store;

    while (!lane_is_idle(&disk->writes))
        usleep(POLL_MS * 1000);
    commit_disk(disk);
    daily_commit(disk);
    pthread_mutex_lock(&store->tuning_lock);
    policy_state_save(disk);
    pthread_mutex_unlock(&store->tuning_lock);
}

static void forget_entry(struct store *store, struct entry *entry, void *disk)
{
    if (store->disks[entry->disk] != disk)
        return;
    if (entry_blob(entry))
        entry_blob(entry)->is_linked = false;
    entry->is_in_index = false;
    catalog_drop(store, entry);
}

/* Leaves its files as they are. Those that are being read can be read to the end. */
static void take_out_of_service(struct disk *disk, enum disk_state state)
{
    disk->is_leaving = true;
    if (state == DISK_RETIRED) {
        begin_work(disk);
        save_everything(disk);
        trash_await(disk);
        end_work(disk);
    }
    trash_set_paused(disk, true);
    catalog_scan(disk->store, forget_entry, disk);
    buffer_free(&disk->removals);
    blob_close_idle(disk->store, 0); /* some that were moved still have a descriptor here */
    begin_work(disk);
    disk_close(disk);
    end_work(disk);
    disk->state = state;
}

static void hand_over(struct disk *disk)
{
    disk->state = DISK_HANDED_OVER;
    begin_work(disk);
    save_everything(disk);
    trash_set_paused(disk, true);
    end_work(disk);
    if (disk->store->is_handed_over) {
        disk_unlock(disk);
    } else { /* it was stuck, and the others have been taken back meanwhile */
        trash_set_paused(disk, false);
        load_begin(disk);
    }
}

/* store_stats.index_commits rises once every disk that is able has begun and ended a round. */
static void count_commit(struct store *store)
{
    store_for_each_disk(disk, store)
        if ((disk->state == DISK_LOADING ||
             (disk->state == DISK_SERVING && !disk_is_stuck(disk))) &&
            disk->commit_number <= store->stats.index_commits)
            return;
    store->stats.index_commits++;
}

static void run_round(struct maintainer *self, struct disk *disk)
{
    struct store *store = disk->store;
    uint64_t commit_number = store->stats.index_commits + 1;

    self->last_round_ms = clock_monotonic_ms();
    disk->is_commit_urgent = false;
    disk->rounds_begun++;
    begin_work(disk);
    bool is_in_place = upkeep_run(&self->upkeep);
    daily_tend(store);
    end_work(disk);
    if (!is_in_place) {
        message("%s has been moved or unmounted", disk->path);
        take_out_of_service(disk, DISK_MISSING);
    }
    room_enforce(store);
    disk->is_commit_urgent |= self->upkeep.folders_to_sweep && index_is_writable(disk->index);
    disk->rounds_ended++;
    disk->commit_number = commit_number;
    count_commit(store);
    pthread_cond_broadcast(&store->changed);
}

/* Rounds that are not urgent begin on the second, so that the disks keep in step. */
static void serve(struct maintainer *self, struct disk *disk)
{
    int64_t last_ms = self->last_round_ms;
    int64_t due_ms =
        disk->is_commit_urgent ? last_ms + MIN_ROUND_MS : last_ms - last_ms % ROUND_MS + ROUND_MS;

    if (disk->store->is_handed_over)
        hand_over(disk);
    else if (!disk->is_configured || disk->is_drained)
        take_out_of_service(disk, DISK_RETIRED);
    else if (clock_monotonic_ms() >= due_ms)
        run_round(self, disk);
    else
        thread_wait_until(&disk->has_work, &disk->store->lock, due_ms);
}

static void take_step(struct maintainer *self, struct disk *disk)
{
    struct store *store = disk->store;
    bool is_missing = disk->state == DISK_MISSING && !store->is_handed_over;

    if (disk->state == DISK_SERVING)
        serve(self, disk);
    else if (disk->state == DISK_LOADING && store->is_started)
        load(self, disk);
    else if (is_missing && (!disk->is_configured || disk->is_draining))
        disk->state = DISK_RETIRED;
    else if (disk->state == DISK_RETIRED && disk->is_configured && !disk->is_draining)
        disk->state = DISK_MISSING;
    else if (is_missing && (!disk->has_been_tried || clock_monotonic_ms() >= self->reopen_at_ms))
        try_to_open(self, disk);
    else if (is_missing)
        thread_wait_until(&disk->has_work, &store->lock, self->reopen_at_ms);
    else
        pthread_cond_wait(&disk->has_work, &store->lock);
}

void *maintainer_run(void *argument)
{
    struct disk *disk = argument;
    struct store *store = disk->store;
    struct maintainer self = {0};

    store_lock(store);
    while (!store->is_closing || (disk->state == DISK_LOADING && store->is_started))
        take_step(&self, disk);
    if (disk->state == DISK_SERVING) {
        begin_work(disk);
        save_everything(disk);
        end_work(disk);
    }
    disk->has_ended = true;
    pthread_cond_broadcast(&store->changed);
    store_unlock(store);
    return NULL;
}
