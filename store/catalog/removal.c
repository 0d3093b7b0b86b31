/* How names, entries and blobs end. A blob is busy while it is referenced, and then idle until its
 * descriptor or its memory is wanted for another. A look-up may take an idle one at any moment
 * without the store lock, and leaves it on the idle list; so its records are unlisted before its
 * references are believed. */
#include "store/catalog/catalog.h"
#include "store/object/claim.h"

enum { MAX_IDLE_BYTES = MiB(24) };

void catalog_drop_record(const struct name *name)
{
    struct stored_record *record = catalog_record(name);

    if (record) {
        catalog_set_listed(record, false);
        list_remove(&record->link);
        record_put(record);
    }
}

static void free_name(struct store *store, struct name *name)
{
    events_retract(store, name);
    catalog_free_name(store, name);
}

/* For a blob that has no references. Its file goes too if its entry has. */
static void discard(struct blob *blob)
{
    uint64_t bytes = blob->passing.bytes;

    blob_mark_busy(blob);
    list_remove(&blob->link);
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        claim_free(writer);
    charge_passing(blob, 0);
    blob_free(blob, !blob->entry, bytes);
}

/* For a blob whose entry is being dropped, and has no names left. */
static void orphan(struct blob *blob)
{
    blob->entry = NULL;
    blob_mark_busy(blob);
    if (list_is_linked(&blob->unsaved_link)) {
        list_remove(&blob->unsaved_link);
        blob->references--;
    }
    charge_passing(blob, blob_present_bytes(blob));
    if (!blob->references)
        discard(blob);
}

void catalog_drop(struct store *store, struct entry *entry)
{
    struct disk *disk = store->disks[entry->disk];
    struct blob *blob = entry_blob(entry);

    if (entry->is_speculative)
        store->stats.bytes_ahead_wasted += entry_bytes(entry);
    if (entry->is_kept || entry->is_victim)
        trash_add(disk, (struct deletion){entry_id(entry), -1, blob ? 0 : entry->policy.size});
    if (entry->is_in_index)
        journal_removal(disk, (struct removal){.blob = entry_id(entry)});
    charge_forget(store, entry);
    while (entry->names)
        free_name(store, entry->names);
    if (blob)
        orphan(blob);
    catalog_free_entry(store, entry);
}

void catalog_unlink(struct store *store, struct name *name)
{
    struct entry *entry = name->entry;

    if (entry->names == name && !name->sibling) {
        catalog_drop(store, entry);
        return;
    }
    if (entry->is_in_index)
        journal_removal(store->disks[entry->disk],
                        (struct removal){entry_id(entry), name_id(name), true});
    catalog_drop_record(name);
    free_name(store, name);
    charge_update_hold(store, entry);
}

static void set_records_listed(const struct blob *blob, bool are_listed)
{
    list_for_each(record, &blob->records, struct stored_record, link)
        catalog_set_listed(record, are_listed);
}

static void close_unless_taken(struct blob *blob)
{
    struct entry *entry = blob->entry;

    blob_mark_busy(blob);
    set_records_listed(blob, false);
    if (blob->references) {
        set_records_listed(blob, true);
        return;
    }
    entry->closed.stamp = map_is_all_verified(&blob->map) ? blob->stamp : 0;
    entry->closed.checked_at = blob->checked_at;
    entry->is_open = false;
    discard(blob);
}

void blob_close_idle(struct store *store, size_t max_idle)
{
    list_for_each(blob, &store->idle_blobs, struct blob, link) {
        if (store->idle_count <= max_idle &&
            (store->idle_bytes <= MAX_IDLE_BYTES || store->idle_count == 1))
            break;
        close_unless_taken(blob);
    }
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
    if (!blob->entry) {
        discard(blob);
        return;
    }
    blob_mark_busy(blob);
    list_remove(&blob->link);
    list_push_back(&store->idle_blobs, &blob->link);
    blob->idle_bytes = KiB(2) + blob->map.page_count * sizeof(struct map_page);
    store->idle_count++;
    store->idle_bytes += blob->idle_bytes;
    if (is_worth_keeping(blob))
        charge_shrink(blob, blob_present_bytes(blob));
    else
        catalog_drop(store, blob->entry);
    blob_close_idle(store, store->is_handed_over ? 0 : store->max_idle);
}

void blob_forget_unsaved(struct blob *blob)
{
    if (!list_is_linked(&blob->unsaved_link))
        return;
    list_remove(&blob->unsaved_link);
    blob_release_locked(blob);
}
