/* What has changed in memory goes to the index in batches. Files are never synced: after a crash
 * the index may list blocks that did not reach the disk, but none is served before it is verified.
 */
#include "base/alloc.h"
#include "base/clock.h"
#include "base/thread.h"
#include "store/tasks/tasks.h"

enum { STUCK_MS = 20000 /* for one round of a maintainer */ };

struct blob_change {
    struct blob *blob;
    struct blob_row row;
    struct buffer records; /* struct stored_record *, each with a reference */
    struct buffer pages;   /* struct map_page */
};

struct batch {
    struct buffer removals; /* struct removal */
    struct buffer blobs;    /* struct blob_change */
    struct buffer usage;    /* struct usage_row */
    struct buffer pins;     /* all of them, as pins_list() gives them */
    bool has_pins;
};

static struct blob_change take_changes(struct blob *blob)
{
    struct blob_change change = {
        .blob = blob,
        .row = {.usage = charge_usage_row(blob->store, blob->entry),
                .length = blob->length,
                .fingerprint = blob_fingerprint(blob),
                .is_public = blob->is_public,
                .is_shared = blob->is_shared,
                .has_digest = blob->has_digest},
    };

    change.row.usage.bytes = blob_present_bytes(blob);
    memcpy(change.row.digest, blob->digest, sizeof blob->digest);
    blob->entry->is_in_index = true;
    list_for_each(record, &blob->records, struct stored_record, link) {
        if (!record->is_unsaved)
            continue;
        record->is_unsaved = false;
        record->references++;
        buffer_add(&change.records, &record, sizeof record);
    }
    pthread_mutex_lock(&blob->lock);
    for (size_t i = 0; i < blob->map.page_count; i++)
        if (blob->map.pages[i]->is_unsaved)
            buffer_add(&change.pages, blob->map.pages[i], sizeof(struct map_page));
    map_set_unsaved(&blob->map, false);
    pthread_mutex_unlock(&blob->lock);
    return change;
}

static struct batch take_batch(struct disk *disk)
{
    struct batch batch = {.removals = disk->removals, .has_pins = disk->are_pins_unsaved};

    disk->removals = (struct buffer){0};
    disk->are_pins_unsaved = false;
    if (batch.has_pins)
        pins_list(disk->store, &batch.pins);
    list_for_each(blob, &disk->unsaved_blobs, struct blob, unsaved_link) {
        struct blob_change change = take_changes(blob);

        list_remove(&blob->unsaved_link);
        buffer_add(&batch.blobs, &change, sizeof change);
    }
    buffer_for_each(id, &disk->used_ids, uint64_t) {
        struct entry *entry = catalog_entry(disk->store, *id);

        if (!entry)
            continue;
        struct usage_row row = charge_usage_row(disk->store, entry);
        row.hits = entry->unsaved_hits;
        entry->unsaved_hits = 0;
        entry->is_usage_unsaved = false;
        buffer_add(&batch.usage, &row, sizeof row);
    }
    buffer_free(&disk->used_ids);
    return batch;
}

/* Removals come first: a name may since have been given again. */
static int write_batch(struct index *index, const struct batch *batch, struct error *err)
{
    index_begin(index);
    buffer_for_each(removal, &batch->removals, struct removal) {
        if (removal->is_name)
            index_delete_name(index, removal->blob, removal->name);
        else
            index_delete_blob(index, removal->blob);
    }
    buffer_for_each(change, &batch->blobs, struct blob_change) {
        index_put_blob(index, &change->row);
        buffer_for_each(record, &change->records, struct stored_record *)
            index_put_name(index, &change->row, &(*record)->row);
        buffer_for_each(page, &change->pages, struct map_page)
            index_put_page(index, change->row.usage.id, page);
    }
    buffer_for_each(row, &batch->usage, struct usage_row)
        index_put_usage(index, row);
    if (batch->has_pins)
        index_delete_pins(index);
    for (size_t at = 0; at < batch->pins.length; at += strlen(batch->pins.data + at) + 1)
        index_put_pin(index, batch->pins.data + at);
    return index_commit(index, err);
}

/* Usage is not worth a second try. */
static void put_back(struct disk *disk, const struct batch *batch)
{
    disk->are_pins_unsaved |= batch->has_pins;
    if (batch->removals.length)
        buffer_add(&disk->removals, batch->removals.data, batch->removals.length);
    buffer_for_each(change, &batch->blobs, struct blob_change)
        journal_everything(change->blob);
}

static void free_batch(struct batch *batch)
{
    buffer_for_each(change, &batch->blobs, struct blob_change) {
        buffer_for_each(record, &change->records, struct stored_record *)
            record_put(*record);
        buffer_free(&change->records);
        buffer_free(&change->pages);
        blob_release(&change->blob);
    }
    buffer_free(&batch->removals);
    buffer_free(&batch->blobs);
    buffer_free(&batch->usage);
    buffer_free(&batch->pins);
}

void commit_disk(struct disk *disk)
{
    struct store *store = disk->store;
    struct error err;

    store_lock(store);
    struct batch batch = take_batch(disk);
    bool needs_sync = disk->needs_sync && index_is_writable(disk->index);
    disk->needs_sync = false;
    store_unlock(store);

    bool is_empty =
        !batch.removals.length && !batch.blobs.length && !batch.usage.length && !batch.has_pins;
    bool has_failed = !is_empty && write_batch(disk->index, &batch, &err) < 0;
    if (has_failed || (needs_sync && index_sync(disk->index, &err) < 0))
        disk_report(disk, &err, false);

    store_lock(store);
    disk->is_index_failing = has_failed;
    if (has_failed)
        put_back(disk, &batch);
    buffer_for_each(change, &batch.blobs, struct blob_change)
        if (!has_failed && change->pages.length)
            journal_merge_candidate(
                store, (struct merge_candidate){change->blob->id, change->row.fingerprint});
    store_unlock(store);
    free_batch(&batch);
}

bool disk_is_stuck(const struct disk *disk)
{
    int64_t busy_ms = disk->busy_since_ms ? clock_monotonic_ms() - disk->busy_since_ms : 0;
    bool is_stalled = disk->reads.is_stalled || disk->writes.is_stalled;

    return busy_ms > (is_stalled ? STUCK_MS / 10 : STUCK_MS);
}

static bool will_commit(const struct disk *disk)
{
    return (disk->state == DISK_LOADING || disk->state == DISK_SERVING) && !disk_is_stuck(disk) &&
           !disk->store->is_closing;
}

static void flush(struct store *store, bool needs_sync)
{
    uint64_t rounds[MAX_DISKS] = {0};

    store_lock(store);
    store_for_each_disk(disk, store) {
        rounds[disk->number] = disk->rounds_begun + 1;
        disk->needs_sync |= needs_sync;
        journal_hurry(disk);
    }
    store_for_each_disk(disk, store)
        while (disk->rounds_ended < rounds[disk->number] && will_commit(disk))
            thread_wait_until(&store->changed, &store->lock, clock_monotonic_ms() + LANE_TICK_MS);
    store_unlock(store);
}

void commit_flush(struct store *store)
{
    flush(store, false);
}

void commit_sync(struct store *store)
{
    flush(store, true);
}
