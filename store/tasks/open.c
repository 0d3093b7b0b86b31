/* Reading a blob from its disk's index, and opening its file. */
#include <errno.h>

#include "store/tasks/tasks.h"

struct opening {
    struct disk *disk;
    uint64_t id;
    struct blob *blob;
};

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
        struct stored_record *record = catalog_record(name);

        next = name->sibling;
        if (!record || (!record->row.version && !blob_is_complete(blob)))
            catalog_unlink(store, name);
        else
            catalog_set_listed(record, true);
    }
}

/* Takes over a blob that has just been read. NULL if its entry went in the meantime. */
static struct blob *install(struct blob *blob)
{
    struct store *store = blob->store;

    store_lock(store);
    struct entry *entry = catalog_entry(store, blob->id);
    if (entry) {
        blob->hits += entry->unsaved_hits;
        if (entry->closed.stamp && entry->closed.stamp == blob->stamp) {
            map_verify_all(&blob->map, true);
            blob->checked_at = entry->closed.checked_at;
        }
        blob->defers_requests = entry->is_kept && !entry->is_speculative;
        blob_attach(blob, entry);
        reconcile_names(blob);
    }
    store_unlock(store);
    if (!entry) {
        blob_free(blob, false, 0);
        return NULL;
    }
    pthread_mutex_lock(&blob->file_lock);
    check_size(blob);
    pthread_mutex_unlock(&blob->file_lock);
    return blob;
}

static void give_up(struct blob *blob, const struct error *err)
{
    struct store *store = blob->store;

    disk_report(blob->disk, err, false);
    store_lock(store);
    struct entry *entry = catalog_entry(store, blob->id);
    if (entry && err->code == ENOENT)
        catalog_drop(store, entry);
    store_unlock(store);
    blob_free(blob, false, 0);
}

/* The blob with a reference if it is open, and otherwise its disk if that can be read. */
static struct blob *look_up(struct store *store, uint64_t id, struct disk **disk)
{
    store_lock(store);
    struct entry *entry = catalog_entry(store, id);
    struct blob *blob = entry && entry_blob(entry) ? blob_acquire(entry_blob(entry)) : NULL;
    *disk = entry && !blob && disk_is_readable(store->disks[entry->disk])
                ? store->disks[entry->disk]
                : NULL;
    store_unlock(store);
    return blob;
}

static struct blob *open_on(struct disk *disk, uint64_t id)
{
    pthread_mutex_t *opening = &disk->opening_locks[id % OPENING_LOCKS];
    struct store *store = disk->store;
    struct disk *present;
    struct error err;

    pthread_mutex_lock(opening);
    struct blob *blob = look_up(store, id, &present);
    if (present == disk) {
        struct blob *fresh = blob_allocate(store, &store->chunks, disk, id);

        if (read_blob(fresh, &err) == 0)
            blob = install(fresh);
        else
            give_up(fresh, &err);
    }
    pthread_mutex_unlock(opening);
    return blob;
}

struct blob *blob_open(struct store *store, uint64_t id)
{
    struct disk *disk;
    struct blob *blob = look_up(store, id, &disk);

    return disk ? open_on(disk, id) : blob;
}

static void open_on_lane(void *data)
{
    struct opening *opening = data;

    opening->blob = open_on(opening->disk, opening->id);
}

static void abandon(void *data)
{
    blob_release(&((struct opening *)data)->blob);
}

struct blob *blob_open_promptly(struct store *store, uint64_t id)
{
    struct opening opening = {.id = id};

    opening.blob = look_up(store, id, &opening.disk);
    if (opening.disk)
        lane_call(&opening.disk->reads, open_on_lane, abandon, &opening, sizeof opening);
    return opening.blob;
}
