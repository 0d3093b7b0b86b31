/* Emptying a disk while it serves. The policy first evicts what the other disks have no room for.
 * Each remaining file is then copied, keeps its id and its place in the policy, and is deleted here
 * once the other index has it. */
#include "base/alloc.h"
#include "base/clock.h"
#include "base/thread.h"
#include "store/tasks/tasks.h"

enum { MOVES_PER_COMMIT = 256, PASS_INTERVAL_MS = 500 };

struct drain {
    struct job job;
    struct disk *disk;
    struct buffer ids;   /* uint64_t: to be moved in this pass */
    struct buffer moved; /* struct deletion: waiting for a commit */
};

/* Under the store lock. */
static bool may_move(const struct blob *blob, const struct disk *from)
{
    return blob_is_kept(blob) && blob->disk == from && !blob->is_one_shot &&
           from->state == DISK_SERVING;
}

/* Takes `bytes` of another disk, or drops a file for which there is no room. */
static struct disk *reserve_room(struct blob *blob, const struct disk *from, uint64_t *bytes)
{
    struct store *store = blob->store;
    struct disk *to = NULL;

    store_lock(store);
    if (may_move(blob, from)) {
        struct user user = {.range.end = blob->length};

        *bytes = MAX(blob_present_bytes(blob), MIN_CHARGE_BYTES);
        to = room_choose_disk(store, *bytes);
        charge_add_user(blob, &user);
        bool has_room = to && room_make_on(to, *bytes, 1);
        charge_remove_user(blob, &user);
        if (has_room)
            to->charged_bytes += *bytes;
        else if (to && !pins_cover(store, blob->entry))
            catalog_drop(store, blob->entry);
        to = has_room ? to : NULL;
    }
    store_unlock(store);
    return to;
}

static uint64_t next_block(struct blob *blob, uint64_t block)
{
    pthread_mutex_lock(&blob->lock);
    block = map_next_present(&blob->map, block, UINT64_MAX);
    pthread_mutex_unlock(&blob->lock);
    return block;
}

/* The copy's map lists what it was given. */
static bool copy_blocks(struct blob *blob, struct blob *copy)
{
    char *data = xmalloc(STORE_BLOCK_BYTES);
    bool is_good = file_write(copy, true, NULL, 0, 0) == 0;

    for (uint64_t block = 0; is_good && (block = next_block(blob, block)) != UINT64_MAX; block++) {
        struct iovec part = {data, check_and_copy(blob, block, data)};

        if (!part.iov_len)
            continue;
        map_set(&copy->map, block, checksum_block(data, part.iov_len));
        is_good = !blob->store->is_interrupted && disk_takes_writes(copy->disk) &&
                  file_write(copy, true, &part, 1, block_start(block)) == 0;
    }
    free(data);
    return is_good;
}

/* Both locks. */
static bool is_up_to_date(const struct blob *copy, const struct blob *blob)
{
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        if (writer->target == TARGET_DISK && writer->record)
            return false;
    for (uint64_t block = 0;
         (block = map_next_present(&blob->map, block, UINT64_MAX)) != UINT64_MAX; block++)
        if (map_sum(&blob->map, block) != map_sum(&copy->map, block))
            return false;
    return true;
}

/* All three locks. */
static void take_file(struct blob *blob, struct blob *copy)
{
    struct entry *entry = blob->entry;

    blob_forget_unsaved(blob);
    charge_move(blob->store, entry, copy->disk);
    blob->disk = copy->disk;
    file_replace_fd(blob, copy->fd);
    copy->fd = -1;
    blob->is_linked = true;
    blob->stamp = copy->stamp;
    blob->epoch++;
    claim_suspect_tails(blob);
    entry->is_in_index = entry->is_usage_unsaved = false;
    entry->unsaved_hits = (uint32_t)blob->hits;
    journal_usage(blob->store, entry);
}

/* A walk goes through the indexes one by one, and would miss a file that moved meanwhile. The
 * file's charge replaces the reservation in one step, or a full disk would evict for both. */
static bool switch_over(struct blob *blob, struct blob *copy, const struct disk *from,
                        uint64_t reserved_bytes)
{
    struct store *store = blob->store;

    for (;;) {
        pthread_mutex_lock(&blob->file_lock);
        store_lock(store);
        if (!store->walk_count)
            break;
        pthread_mutex_unlock(&blob->file_lock);
        pthread_cond_wait(&store->changed, &store->lock);
        store_unlock(store);
    }
    pthread_mutex_lock(&blob->lock);
    bool is_moved =
        may_move(blob, from) && disk_takes_writes(copy->disk) && is_up_to_date(copy, blob);
    if (is_moved)
        take_file(blob, copy);
    pthread_mutex_unlock(&blob->lock);
    if (is_moved) {
        copy->disk->charged_bytes -= reserved_bytes;
        journal_everything(blob);
    }
    store_unlock(store);
    pthread_mutex_unlock(&blob->file_lock);
    return is_moved;
}

static void move(struct drain *drain, struct blob *blob)
{
    struct store *store = blob->store;
    uint64_t bytes = 0;
    struct disk *to = reserve_room(blob, drain->disk, &bytes);

    if (!to)
        return;
    struct blob *copy = blob_allocate(store, &store->chunks, to, blob->id);
    copy->length = blob->length;
    if (copy_blocks(blob, copy) && switch_over(blob, copy, drain->disk, bytes)) {
        buffer_add(&drain->moved, &(struct deletion){blob->id, -1, bytes}, sizeof(struct deletion));
    } else {
        store_lock(store);
        to->charged_bytes -= bytes;
        store_unlock(store);
    }
    blob_free(copy, true, bytes);
}

static void delete_moved(struct drain *drain)
{
    struct disk *disk = drain->disk;

    commit_flush(disk->store);
    store_lock(disk->store);
    buffer_for_each(deletion, &drain->moved, struct deletion) {
        if (disk->store->is_closing) /* the other index may not have it yet */
            break;
        journal_removal(disk, (struct removal){.blob = deletion->id});
        trash_add(disk, *deletion);
    }
    store_unlock(disk->store);
    buffer_free(&drain->moved);
}

static void collect_id(struct store *store, struct entry *entry, void *context)
{
    struct drain *drain = context;

    if (entry->is_kept && store->disks[entry->disk] == drain->disk)
        buffer_add(&drain->ids, &entry->by_id.hash, sizeof entry->by_id.hash);
}

/* Takes and returns with the store lock. */
static void make_pass(struct drain *drain)
{
    struct store *store = drain->disk->store;

    room_enforce(store);
    catalog_scan(store, collect_id, drain);
    store_unlock(store);
    buffer_for_each(id, &drain->ids, uint64_t) {
        struct blob *blob = store->is_interrupted ? NULL : blob_open(store, *id);

        if (blob)
            move(drain, blob);
        blob_release(&blob);
        if (drain->moved.length == MOVES_PER_COMMIT * sizeof(struct deletion))
            delete_moved(drain);
    }
    delete_moved(drain);
    buffer_free(&drain->ids);
    store_lock(store);
}

static bool is_done(const struct disk *disk)
{
    return !disk_is_open(disk) || (disk->state == DISK_SERVING && !disk->files);
}

static void run(struct job *job)
{
    struct drain *drain = container_of(job, struct drain, job);
    struct disk *disk = drain->disk;
    struct store *store = disk->store;

    store_lock(store);
    while (disk->is_draining && !store->is_closing && !is_done(disk)) {
        int64_t next_pass_ms = clock_monotonic_ms() + PASS_INTERVAL_MS;

        if (disk->state == DISK_SERVING)
            make_pass(drain);
        while (!store->is_closing && !is_done(disk) &&
               thread_wait_until(&store->changed, &store->lock, next_pass_ms))
            continue;
    }
    disk->is_drained = disk->is_draining && is_done(disk);
    pthread_cond_signal(&disk->has_work);
    store_unlock(store);
    free(drain);
}

void drain_start(struct disk *disk)
{
    struct drain *drain = xcalloc(1, sizeof *drain);

    drain->job.work = run;
    drain->disk = disk;
    pool_submit(disk->store->helpers, &drain->job, NULL);
}
