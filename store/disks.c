/* The set of disks: adding, draining, listing, and handing them to another process. Each one's
 * maintainer does the work. */
#include "store/disks.h"

#include <errno.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "base/thread.h"
#include "store/tasks/tasks.h"

/* The functions up to the public ones are under the store lock. */

static void add_disk(struct store *store, const char *path)
{
    struct disk *disk = xcalloc(1, sizeof *disk);

    disk->store = store;
    disk->number = (uint8_t)store->disk_count;
    disk->path = xstrdup(path);
    disk->fd = -1;
    disk->index = index_create(path);
    list_init(&disk->unsaved_blobs);
    pthread_cond_init(&disk->has_work, NULL);
    for (size_t i = 0; i < OPENING_LOCKS; i++)
        pthread_mutex_init(&disk->opening_locks[i], NULL);
    lane_init(&disk->reads, LANE_READS);
    lane_init(&disk->writes, LANE_WRITES);
    trash_start(disk);
    store->disks[disk->number] = disk;
    store->disk_count++;
    disk->maintainer = thread_start("disk-index", maintainer_run, disk);
    disk->scrubber = thread_start("scrub", scrub_run, disk);
}

static bool are_same_path(const char *a, const char *b)
{
    while (*a && *a == *b)
        a++, b++;
    return !a[strspn(a, "/")] && !b[strspn(b, "/")];
}

static struct disk *find_disk(const struct store *store, const char *path)
{
    store_for_each_disk(disk, store)
        if (are_same_path(disk->path, path))
            return disk;
    return NULL;
}

static const struct store_disk *find_listed(const struct store_disk disks[], size_t count,
                                            const char *path)
{
    for (size_t i = 0; i < count; i++)
        if (are_same_path(disks[i].path, path))
            return &disks[i];
    return NULL;
}

static int check_list(const struct store *store, const struct store_disk disks[], size_t count,
                      struct error *err)
{
    size_t total = store->disk_count;

    for (size_t i = 0; i < count; i++) {
        if (find_listed(disks, i, disks[i].path))
            return error_set(err, "the cache directory %s is named twice", disks[i].path);
        total += !find_disk(store, disks[i].path);
    }
    if (!count || total > MAX_DISKS)
        return error_set(err, "there must be from 1 to %d cache directories", MAX_DISKS);
    return 0;
}

static void await_change(struct store *store)
{
    thread_wait_until(&store->changed, &store->lock, clock_monotonic_ms() + LANE_TICK_MS);
}

static int configure(struct store *store, const struct store_disk disks[], size_t count,
                     struct error *err)
{
    if (check_list(store, disks, count, err) < 0)
        return -1;
    for (size_t i = 0; i < count; i++)
        if (!find_disk(store, disks[i].path))
            add_disk(store, disks[i].path);
    store_for_each_disk(disk, store) {
        const struct store_disk *listed = find_listed(disks, count, disk->path);

        if (listed && !disk->is_configured) { /* it is new, or back */
            disk->is_draining = disk->is_drained = false;
            disk->has_been_tried = disk_is_open(disk);
            disk->is_leaving = false;
        }
        disk->is_configured = listed;
        disk->is_leaving = disk->is_leaving || !listed;
        disk->budget_bytes = listed ? MIN(listed->budget_bytes, DISK_UNLIMITED) : 0;
        journal_hurry(disk);
        pthread_cond_signal(&disk->has_work);
    }
    store_for_each_disk(disk, store)
        while (disk->is_configured && !disk->has_been_tried && !disk_is_stuck(disk) &&
               !store->is_handed_over)
            await_change(store);
    return 0;
}

/* A dead disk is left out if another works; a mistake of the operator's is not. */
static int check_start(const struct store *store, struct error *err)
{
    bool has_one = false;

    error_set(err, "no cache directory answers; check that the disks are mounted and working");
    store_for_each_disk(disk, store) {
        has_one |= disk_is_open(disk);
        if (disk->failure.text[0])
            *err = disk->failure;
        if (err->code == EWOULDBLOCK || err->code == EPROTO)
            return -1;
    }
    return has_one ? 0 : -1;
}

int disks_open(struct store *store, const struct store_disk disks[], size_t count,
               struct error *err)
{
    store_lock(store);
    store->is_started = configure(store, disks, count, err) == 0 && check_start(store, err) == 0;
    store_for_each_disk(disk, store) {
        if (store->is_started && !disk_is_open(disk))
            message("%s; going on without it",
                    disk->has_been_tried ? disk->failure.text : disk->path);
        pthread_cond_signal(&disk->has_work);
    }
    int rc = store->is_started ? 0 : -1;
    store_unlock(store);
    return rc;
}

int store_set_disks(struct store *store, const struct store_disk disks[], size_t count,
                    struct error *err)
{
    store_lock(store);
    int rc = configure(store, disks, count, err);
    store_unlock(store);
    return rc;
}

bool disks_finish(struct store *store)
{
    int64_t deadline_ms = clock_monotonic_ms() + 2000;
    bool have_ended = true;

    store_lock(store);
    store_for_each_disk(disk, store)
        pthread_cond_signal(&disk->has_work);
    store_for_each_disk(disk, store) {
        while (disk->has_ended ? disk->reads.is_stalled && clock_monotonic_ms() < deadline_ms
                               : !disk_is_stuck(disk))
            await_change(store);
        if (!disk->has_ended || disk->reads.is_stalled) {
            message("%s is not answering: its latest changes may be lost", disk->path);
            have_ended = false;
        }
    }
    store_unlock(store);
    if (!have_ended)
        return false;
    store_for_each_disk(disk, store) {
        pthread_join(disk->maintainer, NULL);
        pthread_join(disk->scrubber, NULL);
    }
    return true;
}

void disks_free(struct store *store)
{
    store_for_each_disk(disk, store) {
        lane_free(&disk->reads);
        lane_free(&disk->writes);
    }
    store_lock(store);
    list_for_each(blob, &store->busy_blobs, struct blob, link)
        blob_forget_unsaved(blob);
    blob_close_idle(store, 0);
    store_unlock(store);
    for (size_t i = 0; i < store->disk_count; i++) {
        struct disk *disk = store->disks[i];

        trash_stop(disk);
        index_free(disk->index);
        if (disk->fd >= 0)
            close(disk->fd);
        buffer_free(&disk->removals);
        buffer_free(&disk->used_ids);
        free(disk->mount_point);
        free(disk->path);
        free(disk);
    }
}

static bool has_successor(const struct disk *disk)
{
    store_for_each_disk(other, disk->store)
        if (other != disk && disk_is_open(other) && !other->is_leaving)
            return true;
    return false;
}

const char *store_drain(struct store *store, const char *path, struct error *err)
{
    const char *draining = NULL;

    store_lock(store);
    struct disk *disk = find_disk(store, path);
    if (!disk || !disk->is_configured) {
        error_set(err, "%s is not one of the disks that \"lfcctl disks\" lists", path);
    } else if (!disk->is_draining && !has_successor(disk)) {
        error_set(err, "%s is the only disk in service; add another first", disk->path);
    } else {
        if (!disk->is_draining)
            drain_start(disk);
        disk->is_draining = true;
        disk->is_leaving = true;
        draining = disk->path;
    }
    store_unlock(store);
    return draining;
}

int store_check_mounted(const struct store_disk disks[], size_t count, const char *path,
                        struct error *err)
{
    if (mounts_has_index(path))
        return 0;
    for (size_t i = 0; i < count; i++)
        if (mounts_check(path, disks[i].path, err) < 0)
            return -1;
    return mounts_check(path, NULL, err);
}

static enum store_health health_of(const struct disk *disk)
{
    if (disk->state == DISK_RETIRED)
        return STORE_DISK_DRAINED;
    if (disk->state == DISK_MISSING)
        return STORE_DISK_MISSING;
    if (disk->reads.is_stalled || disk_is_stuck(disk))
        return STORE_DISK_SILENT;
    if (disk->is_draining)
        return STORE_DISK_DRAINING;
    if (disk->writes.is_stalled)
        return STORE_DISK_SLOW;
    if (!disk_takes_writes(disk))
        return STORE_DISK_READ_ONLY;
    return disk->state == DISK_LOADING ? STORE_DISK_LOADING : STORE_DISK_OK;
}

bool store_describe_disk(struct store *store, size_t *cursor, struct store_disk_status *status)
{
    const struct disk *disk;

    store_lock(store);
    while ((disk = store_disk_at(store, (*cursor)++)) && !disk->is_configured)
        continue;
    if (disk)
        *status = (struct store_disk_status){
            .path = disk->path,
            .health = health_of(disk),
            .budget_bytes = disk->budget_bytes,
            .capacity_bytes = MIN(room_capacity_of(disk), store->tuning.capacity_bytes),
            .bytes_stored = disk->charged_bytes,
            .bytes_passing = disk->passing.bytes + disk->trash.bytes,
            .objects = disk->files,
            .errors = disk->errors,
            .failure = disk->failure,
        };
    store_unlock(store);
    return disk;
}

void store_hand_over(struct store *store)
{
    store_lock(store);
    load_await(store);
    store->is_handed_over = true;
    store_for_each_disk(disk, store)
        pthread_cond_signal(&disk->has_work);
    store_for_each_disk(disk, store) {
        while (
            (disk->state == DISK_LOADING || disk->state == DISK_SERVING || disk->busy_since_ms) &&
            !disk_is_stuck(disk))
            await_change(store);
    }
    store_unlock(store);
}

/* The other process may have replaced the index, or made it one of a newer format. */
static int take_back(struct disk *disk, struct error *err)
{
    if (disk_lock(disk, err) < 0)
        return -1;
    if (index_open(disk->index, true, err) < 0) {
        disk_unlock(disk);
        return -1;
    }
    load_pins(disk);
    return 0;
}

/* The other process may have dropped the rows of a blob that is open, and so is not read again. */
static void save_again(struct list *blobs)
{
    list_for_each(blob, blobs, struct blob, link)
        journal_everything(blob);
}

int store_take_back(struct store *store, struct error *err)
{
    bool is_taken[MAX_DISKS] = {0};
    int rc = 0;

    store_for_each_disk(disk, store) {
        store_lock(store);
        bool is_away = disk->state == DISK_HANDED_OVER && !disk->busy_since_ms;
        store_unlock(store);
        if (is_away && rc == 0)
            is_taken[disk->number] = (rc = take_back(disk, err)) == 0;
    }
    store_lock(store);
    store->is_handed_over = rc < 0;
    if (rc == 0) {
        save_again(&store->busy_blobs);
        save_again(&store->idle_blobs);
    }
    store_for_each_disk(disk, store) {
        if (is_taken[disk->number] && rc < 0) {
            disk_unlock(disk);
        } else if (is_taken[disk->number]) {
            trash_set_paused(disk, false);
            load_begin(disk);
        }
        pthread_cond_signal(&disk->has_work);
    }
    store_unlock(store);
    return rc;
}
