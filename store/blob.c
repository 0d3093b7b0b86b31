/* A blob's life: created or read from the index, busy while referenced, then idle until its
 * descriptor or its memory is wanted for another. */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "store/claim.h"

enum { MAX_IDLE_BYTES = MiB(24) };

void blob_lock_both(struct blob *blob)
{
    pthread_mutex_lock(&blob->store->lock);
    pthread_mutex_lock(&blob->lock);
}

void blob_unlock_both(struct blob *blob)
{
    pthread_mutex_unlock(&blob->lock);
    pthread_mutex_unlock(&blob->store->lock);
}

uint64_t blob_present_bytes(const struct blob *blob)
{
    uint64_t bytes = block_start(blob->map.block_count), length = blob->length;

    if (length % STORE_BLOCK_BYTES && map_sum(&blob->map, block_at(length)))
        bytes -= STORE_BLOCK_BYTES - length % STORE_BLOCK_BYTES;
    return bytes;
}

bool blob_is_complete(const struct blob *blob)
{
    return blob->map.block_count == blocks_in(blob->length);
}

uint64_t blob_fingerprint(const struct blob *blob)
{
    return blob->length && blob_is_complete(blob) ? map_fingerprint(&blob->map) : 0;
}

void blob_note_blocks(struct blob *blob)
{
    if (blob_is_complete(blob))
        blob->is_one_shot = false;
    if (blob->entry && blob->entry->is_complete != blob_is_complete(blob)) {
        blob->entry->is_complete = blob_is_complete(blob);
        events_review(blob->store, blob->entry);
    }
    commit_note_blob(blob);
}

uint64_t blob_length(struct blob *blob)
{
    return blob->length;
}

bool blob_has(struct blob *blob, uint64_t start, uint64_t end)
{
    pthread_mutex_lock(&blob->lock);
    uint64_t limit = blocks_in(MIN(end, blob->length));
    bool has = blob_is_complete(blob) || start >= end ||
               map_next_absent(&blob->map, block_at(start), limit) == limit;
    pthread_mutex_unlock(&blob->lock);
    return has;
}

void blob_block_sums(struct blob *blob, uint64_t first_block, size_t count, uint64_t sums[])
{
    pthread_mutex_lock(&blob->lock);
    for (size_t i = 0; i < count; i++)
        sums[i] = map_sum(&blob->map, first_block + i);
    pthread_mutex_unlock(&blob->lock);
}

bool blob_is_filling(struct blob *blob)
{
    bool is_filling = false;

    pthread_mutex_lock(&blob->lock);
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        is_filling |= writer->record != NULL;
    pthread_mutex_unlock(&blob->lock);
    return is_filling;
}

bool blob_is_public(struct blob *blob)
{
    pthread_mutex_lock(&blob->store->lock);
    bool is_public = blob->is_public;
    pthread_mutex_unlock(&blob->store->lock);
    return is_public;
}

enum blob_fate blob_fate(struct blob *blob)
{
    pthread_mutex_lock(&blob->store->lock);
    enum blob_fate fate = blob->fate;
    pthread_mutex_unlock(&blob->store->lock);
    return fate;
}

void blob_set_sequential(struct blob *blob)
{
    pthread_mutex_lock(&blob->lock);
    blob->is_sequential = true;
    pthread_mutex_unlock(&blob->lock);
}

static struct blob *allocate(struct store *store, struct disk *disk, uint64_t id)
{
    struct blob *blob = xcalloc(1, sizeof *blob);

    blob->store = store;
    blob->disk = disk;
    blob->id = id;
    blob->fd = -1;
    blob->references = 1;
    pthread_mutex_init(&blob->lock, NULL);
    pthread_mutex_init(&blob->file_lock, NULL);
    pthread_mutex_init(&blob->digest_lock, NULL);
    list_init(&blob->records);
    list_init(&blob->readers);
    list_init(&blob->writers);
    return blob;
}

static void attach(struct blob *blob, struct entry *entry)
{
    blob->entry = entry;
    entry->open_blob = blob;
    entry->is_open = true;
    list_push_back(&blob->store->busy_blobs, &blob->link);
}

struct blob *blob_create(struct store *store, struct disk *disk, uint64_t length)
{
    struct blob *blob = allocate(store, disk, catalog_next_id(store));

    blob->length = length;
    attach(blob, catalog_add_entry(store, blob->id, disk));
    return blob;
}

void blob_free(struct blob *blob)
{
    list_for_each(record, &blob->records, struct stored_record, link)
        record_put(record);
    buffer_for_each(fd, &blob->old_fds, int)
        close(*fd);
    if (blob->fd >= 0)
        close(blob->fd);
    buffer_free(&blob->old_fds);
    map_free(&blob->map);
    pthread_mutex_destroy(&blob->lock);
    pthread_mutex_destroy(&blob->file_lock);
    pthread_mutex_destroy(&blob->digest_lock);
    free(blob);
}

/* Roughly; it does not change while the blob is idle. */
static size_t memory_bytes(const struct blob *blob)
{
    return KiB(2) + blob->map.page_count * sizeof(struct map_page);
}

static void leave_list(struct blob *blob)
{
    if (!blob->references) {
        blob->store->idle_count--;
        blob->store->idle_bytes -= memory_bytes(blob);
    }
    list_remove(&blob->link);
}

struct blob *blob_acquire(struct blob *blob)
{
    if (!blob->references) {
        leave_list(blob);
        list_push_back(&blob->store->busy_blobs, &blob->link);
    }
    blob->references++;
    return blob;
}

void blob_close_idle(struct store *store, size_t most_idle)
{
    list_for_each(blob, &store->idle_blobs, struct blob, link) {
        if (store->idle_count <= most_idle &&
            (store->idle_bytes <= MAX_IDLE_BYTES || store->idle_count == 1))
            break;
        blob->entry->closed.stamp = map_is_all_verified(&blob->map) ? blob->stamp : 0;
        blob->entry->closed.checked_at = blob->checked_at;
        blob->entry->is_open = false;
        leave_list(blob);
        disks_doom(store, NULL, 0, blob);
    }
}

/* For a blob that has neither entry nor references. */
static void discard(struct blob *blob)
{
    budget_shrink(blob, 0);
    if (blob->fd < 0 && !blob->old_fds.length)
        blob_free(blob);
    else
        disks_doom(blob->store, blob->is_linked ? blob->disk : NULL, blob->id, blob);
}

void blob_orphan(struct blob *blob)
{
    blob->entry = NULL;
    if (!blob->references) {
        leave_list(blob);
        discard(blob);
        return;
    }
    budget_shrink(blob, blob_present_bytes(blob));
    commit_forget_blob(blob);
}

static bool is_worth_keeping(const struct blob *blob)
{
    return blob->entry->is_kept &&
           (blob_is_complete(blob) || (blob->map.block_count && !blob->is_one_shot));
}

void blob_release_locked(struct blob *blob)
{
    struct store *store = blob->store;

    if (--blob->references)
        return;
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        claim_free(writer);
    list_remove(&blob->link);
    if (!blob->entry) {
        discard(blob);
        return;
    }
    list_push_back(&store->idle_blobs, &blob->link);
    store->idle_count++;
    store->idle_bytes += memory_bytes(blob);
    if (is_worth_keeping(blob))
        budget_shrink(blob, blob_present_bytes(blob));
    else
        catalog_drop(store, blob->entry);
    blob_close_idle(store, store->most_idle);
}

void blob_release(struct blob **blob)
{
    struct blob *released = *blob;

    *blob = NULL;
    if (!released)
        return;
    for (unsigned count = released->references; count > 1;)
        if (atomic_compare_exchange_weak(&released->references, &count, count - 1))
            return;
    struct store *store = released->store;
    pthread_mutex_lock(&store->lock);
    blob_release_locked(released);
    pthread_mutex_unlock(&store->lock);
}

static void add_record(void *context, UNUSED const struct blob_row *row,
                       const struct name_row *name)
{
    struct blob *blob = context;

    list_push_back(&blob->records, &record_create(blob, name)->link);
}

static int read_blob(struct blob *blob, struct error *err)
{
    struct index_visitor visitor = {.name = add_record, .context = blob};
    struct blob_row row;

    if (index_read_blob(blob->disk->index, blob->id, &row, &blob->map, &visitor, err) < 0)
        return -1;
    blob->length = row.length;
    blob->hits = row.usage.hits;
    blob->is_public = row.is_public;
    blob->is_shared = row.is_shared || blob->records.next != blob->records.prev;
    blob->has_digest = row.has_digest;
    memcpy(blob->digest, row.digest, sizeof row.digest);
    return file_open(blob, err);
}

/* The index may still have names that have been removed, and may have lost others to damage. */
static void reconcile_names(struct blob *blob)
{
    struct store *store = blob->store;

    list_for_each(record, &blob->records, struct stored_record, link) {
        struct name *name = catalog_name(store, record->row.id);

        if (!name && !load_is_settled(store, record->row.id.key_hash)) {
            catalog_link(store, blob->entry, record->row.id);
        } else if (!name || name->entry != blob->entry) {
            list_remove(&record->link);
            record_put(record);
        }
    }
    for (struct name *name = blob->entry->names, *next; name; name = next) {
        const struct stored_record *record = catalog_record(name);

        next = name->sibling;
        if (!record || (!record->row.version && !blob_is_complete(blob)))
            catalog_unlink(store, name);
    }
}

/* Takes over a blob that has just been read. NULL if its entry went in the meantime. */
static struct blob *install(struct blob *blob)
{
    struct store *store = blob->store;

    pthread_mutex_lock(&store->lock);
    struct entry *entry = catalog_entry(store, blob->id);
    if (entry) {
        blob->hits += entry->unsaved_hits;
        if (entry->closed.stamp && entry->closed.stamp == blob->stamp) {
            map_verify_all(&blob->map, true);
            blob->checked_at = entry->closed.checked_at;
        }
        attach(blob, entry);
        reconcile_names(blob);
    }
    pthread_mutex_unlock(&store->lock);
    if (!entry) {
        blob_free(blob);
        return NULL;
    }
    pthread_mutex_lock(&blob->file_lock);
    file_check_size(blob);
    pthread_mutex_unlock(&blob->file_lock);
    return blob;
}

static void give_up(struct blob *blob, const struct error *err)
{
    struct store *store = blob->store;

    disk_report(blob->disk, err, false);
    pthread_mutex_lock(&store->lock);
    struct entry *entry = catalog_entry(store, blob->id);
    if (entry && err->code == ENOENT)
        catalog_drop(store, entry);
    pthread_mutex_unlock(&store->lock);
    blob_free(blob);
}

struct blob *blob_open(struct store *store, uint64_t id)
{
    pthread_mutex_t *opening = &store->opening_locks[id % OPENING_LOCKS];
    struct error err;

    pthread_mutex_lock(opening);
    pthread_mutex_lock(&store->lock);
    struct entry *entry = catalog_entry(store, id);
    struct blob *blob = entry && entry_blob(entry) ? blob_acquire(entry_blob(entry)) : NULL;
    struct disk *disk = entry && !blob ? &store->disks[entry->disk] : NULL;
    pthread_mutex_unlock(&store->lock);
    if (disk) {
        struct blob *fresh = allocate(store, disk, id);

        if (read_blob(fresh, &err) == 0)
            blob = install(fresh);
        else
            give_up(fresh, &err);
    }
    pthread_mutex_unlock(opening);
    return blob;
}
