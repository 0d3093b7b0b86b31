/* Visiting every name: those of open blobs from memory, and the rest from the index, a few at a
 * time, so that neither is kept from requests for long. */
#include "base/alloc.h"
#include "store/tasks/tasks.h"

struct stop {
    struct store_item item;
    struct stored_record *record; /* holds the item's texts */
};

struct walk {
    struct store *store;
    store_item_test *visit;
    void *context;
    bool goes_on;
    struct buffer stops;    /* struct stop */
    struct buffer open_ids; /* uint64_t, sorted: the blobs that were taken from memory */
};

/* Under the store lock. `entry` may be NULL. */
static struct store_item item_of(const struct store *store, const struct stored_record *record,
                                 const struct entry *entry)
{
    struct store_item item = {.name = record->record,
                              .is_pinned = pins_have(store, record->row.id.key_hash)};

    item.name.blob = NULL;
    if (entry) {
        item.last_used = entry->last_used;
        item.is_kept = entry->is_kept;
        item.is_speculative = entry->is_speculative;
    }
    return item;
}

static struct store_item open_item_of(const struct stored_record *record)
{
    const struct blob *blob = record->record.blob;
    /* It may have been merged into another since its record was found. */
    const struct entry *entry =
        blob->entry ? blob->entry : catalog_entry(blob->store, blob->keeper_id);
    struct store_item item = item_of(blob->store, record, entry);

    item.blob_id = blob->id;
    item.length = blob->length;
    item.bytes_present = blob_present_bytes(blob);
    item.hits = blob->hits;
    return item;
}

struct store_item record_describe(const struct record *record)
{
    store_lock(record->blob->store);
    struct store_item item = open_item_of(record_stored(record));
    store_unlock(record->blob->store);
    return item;
}

static void collect_open(struct walk *walk, struct list *blobs)
{
    list_for_each(blob, blobs, struct blob, link) {
        if (!blob->entry)
            continue;
        buffer_add(&walk->open_ids, &blob->id, sizeof blob->id);
        list_for_each(record, &blob->records, struct stored_record, link) {
            record->references++;
            buffer_add(&walk->stops, &(struct stop){open_item_of(record), record},
                       sizeof(struct stop));
        }
    }
}

static int compare_ids(const void *a, const void *b)
{
    return COMPARE(*(const uint64_t *)a, *(const uint64_t *)b);
}

static void collect_closed(void *context, const struct blob_row *blob, const struct name_row *row)
{
    struct walk *walk = context;
    struct store *store = walk->store;
    uint64_t id = blob->usage.id;

    if (walk->open_ids.length && bsearch(&id, walk->open_ids.data,
                                         walk->open_ids.length / sizeof id, sizeof id, compare_ids))
        return;
    store_lock(store);
    const struct name *name = catalog_name(store, row->id);
    if (name && entry_id(name->entry) == id) {
        struct stop stop = {.record = record_create(NULL, row)};

        stop.item = item_of(store, stop.record, name->entry);
        stop.item.blob_id = id;
        stop.item.length = blob->length;
        stop.item.bytes_present = blob->usage.bytes;
        stop.item.hits = (uint64_t)blob->usage.hits + name->entry->unsaved_hits;
        buffer_add(&walk->stops, &stop, sizeof stop);
    }
    store_unlock(store);
}

static void visit_stops(struct walk *walk)
{
    buffer_for_each(stop, &walk->stops, struct stop) {
        walk->goes_on = walk->goes_on && walk->visit(&stop->item, walk->context);
        record_put(stop->record);
    }
    buffer_free(&walk->stops);
}

static int walk_disk(struct walk *walk, const struct disk *disk, struct error *err)
{
    struct index_visitor visitor = {.name = collect_closed, .context = walk};
    uint64_t id = 0;
    int rc;

    do {
        rc = disk->reads.is_stalled ? error_set(err, "%s is not answering", disk->path)
                                    : index_read_onward(disk->index, &id, &visitor, err);
        visit_stops(walk);
    } while (rc == 0 && id && walk->goes_on);
    return rc;
}

int store_walk(struct store *store, store_item_test *visit, void *context, struct error *err)
{
    struct walk walk = {store, visit, context, .goes_on = true};
    int rc = 0;

    store_lock(store);
    load_await(store);
    store->walk_count++;
    collect_open(&walk, &store->busy_blobs);
    collect_open(&walk, &store->idle_blobs);
    store_unlock(store);
    if (walk.open_ids.length)
        qsort(walk.open_ids.data, walk.open_ids.length / sizeof(uint64_t), sizeof(uint64_t),
              compare_ids);
    visit_stops(&walk);
    store_for_each_disk(disk, store)
        if (walk.goes_on && disk_is_open(disk))
            rc |= walk_disk(&walk, disk, err);
    store_lock(store);
    store->walk_count--;
    pthread_cond_broadcast(&store->changed);
    store_unlock(store);
    buffer_free(&walk.open_ids);
    return rc;
}

struct purge {
    struct store *store;
    store_item_test *matches;
    void *context;
    size_t removed;
};

static bool remove_if_matching(const struct store_item *item, void *context)
{
    struct purge *purge = context;
    struct store *store = purge->store;

    if (!purge->matches(item, purge->context))
        return true;
    store_lock(store);
    struct name *name = catalog_name(store, name_id_of(item->name.key, item->name.variant));
    if (name) {
        catalog_unlink(store, name);
        purge->removed++;
    }
    store_unlock(store);
    return true;
}

int store_remove_if(struct store *store, store_item_test *matches, void *context, size_t *removed,
                    struct error *err)
{
    struct purge purge = {store, matches, context, 0};
    int rc = store_walk(store, remove_if_matching, &purge, err);

    commit_sync(store);
    store_for_each_disk(disk, store)
        trash_await(disk);
    *removed = purge.removed;
    return rc;
}
