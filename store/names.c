/* Finding, publishing and removing names. */
#include "store/tasks/tasks.h"
#include "store/writer.h"

/* The ids of the key's blobs that are not open, and could be. */
static size_t list_closed(struct store *store, uint64_t key_hash, uint64_t ids[MAX_VARIANTS])
{
    size_t count = 0;

    for (const struct name *name = catalog_first_name(store, key_hash);
         name && count < MAX_VARIANTS; name = catalog_next_name(name))
        if (!entry_blob(name->entry) && disk_is_readable(store->disks[name->entry->disk]))
            ids[count++] = entry_id(name->entry);
    return count;
}

/* Takes and returns with the store lock, but lets go of it to read the index. */
static enum store_answer load_and_choose(struct store *store, const struct store_query *query,
                                         uint64_t key_hash, const struct record **found)
{
    struct blob *held[2 * MAX_VARIANTS];
    uint64_t ids[MAX_VARIANTS];
    size_t count = 0;

    if (!load_is_settled(store, key_hash)) {
        store_unlock(store);
        load_key(store, key_hash);
        store_lock(store);
    }
    for (const struct name *name = catalog_first_name(store, key_hash);
         name && count < MAX_VARIANTS; name = catalog_next_name(name))
        if (entry_blob(name->entry))
            held[count++] = blob_acquire(entry_blob(name->entry));
    size_t closed = list_closed(store, key_hash, ids);
    store_unlock(store);
    for (size_t i = 0; i < closed; i++)
        if ((held[count] = blob_open_promptly(store, ids[i])))
            count++;
    store_lock(store);
    enum store_answer answer = catalog_choose(store, query, key_hash, false, found);
    while (count)
        blob_release_locked(held[--count]);
    return answer;
}

enum store_answer store_find(struct store *store, const struct store_query *query,
                             const struct record **found)
{
    uint64_t key_hash = checksum_text(query->key), ids[MAX_VARIANTS];
    enum store_answer answer = STORE_WOULD_BLOCK;

    /* Only a hit can do without the store lock: a name that seems absent may be being replaced, and
     * a blob that is not yet kept may be waiting for its first writer. */
    *found = NULL;
    if (!store->loading.disk_count &&
        catalog_choose(store, query, key_hash, true, found) == STORE_FOUND) {
        if ((*found)->blob->defers_requests)
            return STORE_FOUND;
        record_release(found);
    }
    store_lock(store);
    if (load_is_settled(store, key_hash) && !list_closed(store, key_hash, ids))
        answer = catalog_choose(store, query, key_hash, false, found);
    else if (query->may_block)
        answer = load_and_choose(store, query, key_hash, found);
    store_unlock(store);
    return answer;
}

static bool is_whole(const struct store_offer *offer)
{
    return offer->start == 0 && offer->end >= offer->length;
}

/* The blob of the name's predecessor, with a reference, if the offer can join it. */
static struct blob *blob_to_join(struct store *store, const struct store_offer *offer,
                                 const struct name_row *row)
{
    const struct name *name = catalog_name(store, row->id);
    const struct stored_record *old = name ? catalog_record(name) : NULL;

    if (!old || !old->row.version || !row->version || strcmp(old->row.version, row->version) != 0 ||
        strcmp(old->row.key, row->key) != 0 || strcmp(old->row.variant, row->variant) != 0)
        return NULL;
    struct blob *blob = old->record.blob;
    if (blob->is_one_shot || blob->length != offer->length ||
        (is_whole(offer) && blob_is_complete(blob)))
        return NULL;
    blob->is_public = blob->is_public && offer->is_public;
    budget_hit(blob, &offer->access);
    return blob_acquire(blob);
}

/* The room that the offered part needs; 0 if there is no telling. */
static uint64_t offered_bytes(const struct store_offer *offer)
{
    uint64_t end = MIN(block_ceiling(offer->end), offer->length);

    if (offer->length == STORE_LENGTH_UNKNOWN)
        return 0;
    return offer->version ? end - MIN(end, block_floor(offer->start)) : offer->length;
}

static bool is_being_fetched(const struct name *name)
{
    return name && entry_blob(name->entry) && !blob_is_kept(entry_blob(name->entry)) &&
           blob_is_filling(entry_blob(name->entry));
}

static struct blob *begin_blob(struct store *store, const struct store_offer *offer,
                               const struct name_row *row, struct disk *disk)
{
    bool is_known = offer->length != STORE_LENGTH_UNKNOWN;
    struct blob *blob = blob_create(store, disk, offer->length);

    blob->is_one_shot = !is_known || (!offer->version && offer->length);
    blob->is_public = offer->is_public;
    blob->is_unwanted = offer->is_unwanted && !pins_have(store, row->id.key_hash);
    blob->min_length = offer->min_length;
    blob->access = offer->access;
    blob->access.joins = is_being_fetched(catalog_name(store, row->id));
    blob->fate = disk ? BLOB_KEPT : BLOB_NOT_ADMITTED;
    blob->entry->policy.key = row->id.key_hash ^ row->id.variant_hash;
    blob->entry->last_used = offer->access.time;
    blob->entry->is_complete = !offer->length;
    blob->entry->is_speculative = offer->access.speculative;
    return blob;
}

/* A file that is out of reach only while its disk is silent gives way to nothing less than a whole
 * copy on another disk. */
static bool must_stay(struct store *store, const struct name *name, const struct store_offer *offer,
                      const struct disk *disk)
{
    return name && name->entry->is_kept && !disk_is_readable(store->disks[name->entry->disk]) &&
           !(disk && is_whole(offer));
}

/* The record of a new blob. Its name, unless that must stay, replaces its predecessor. */
static const struct record *begin_record(struct store *store, const struct store_offer *offer,
                                         const struct name_row *row)
{
    struct disk *disk = room_choose_disk(store, offered_bytes(offer));
    struct blob *blob = begin_blob(store, offer, row, disk);

    if (must_stay(store, catalog_name(store, row->id), offer, disk)) {
        blob->fate = BLOB_NOT_ADMITTED;
        catalog_drop(store, blob->entry);
        return &record_create(blob, row)->record;
    }
    const struct record *record = record_acquire(catalog_bind(blob, row));
    blob_release_locked(blob);
    return record;
}

const struct record *blob_publish(struct store *store, const struct store_offer *offer,
                                  struct loop *loop, struct task *wake, struct blob_writer **writer)
{
    store_lock(store);
    struct name_row row = catalog_row_of(store, offer);
    struct blob *joined = blob_to_join(store, offer, &row);
    const struct record *record =
        joined ? record_acquire(catalog_bind(joined, &row)) : begin_record(store, offer, &row);
    struct blob *blob = record->blob;

    if (joined)
        blob_release_locked(joined);
    pthread_mutex_lock(&blob->lock);
    if (joined)
        writer_retry_admission(blob, offer->start, offer->end);
    else if (blob->entry && offer->length != STORE_LENGTH_UNKNOWN)
        budget_admit(blob, admission_first_bytes(store->capacity_bytes, offered_bytes(offer)));
    *writer = writer_create(record, offer->start, offer->end, loop, wake);
    if (*writer && blob->entry && blob->entry->is_split && !budget_reserve(*writer, offer->start)) {
        claim_leave_disk(*writer); /* now, so that the blob's fate is known */
        charge_shrink(blob, claim_charge_bytes(blob));
    }
    blob_unlock_both(blob);
    return record;
}

/* The record's name, if it still leads to the record's blob or to the one that this merged into. */
static struct name *current_name(const struct record *record)
{
    struct name *name = catalog_name(record->blob->store, record_stored(record)->row.id);

    if (!name || record_is_void(record))
        return NULL;
    return name->entry == record->blob->entry || entry_id(name->entry) == record->blob->keeper_id
               ? name
               : NULL;
}

const struct record *store_amend(const struct record *record, const void *meta, size_t meta_bytes)
{
    struct blob *blob = record->blob;
    struct name_row row = record_stored(record)->row;

    row.meta = meta;
    row.meta_bytes = meta_bytes;
    store_lock(blob->store);
    const struct name *name = current_name(record);
    if (name && entry_blob(name->entry)) {
        struct blob *current = blob_acquire(entry_blob(name->entry));

        catalog_bind(current, &row);
        blob_release_locked(current);
    }
    struct stored_record *amended = record_create(blob_acquire(blob), &row);
    amended->generation = record_stored(record)->generation;
    store_unlock(blob->store);
    return &amended->record;
}

bool store_rename(const struct record *record, const struct store_offer *offer)
{
    struct store *store = record->blob->store;

    store_lock(store);
    struct name_row row = catalog_row_of(store, offer);
    struct name *old = current_name(record);
    bool is_renamed = old && old->entry == record->blob->entry && !catalog_name(store, row.id);

    if (is_renamed)
        catalog_bind(record->blob, &row);
    if (old)
        catalog_unlink(store, old);
    store_unlock(store);
    return is_renamed;
}

void store_forget(const struct record *record)
{
    struct store *store = record->blob->store;

    store_lock(store);
    struct name *name = current_name(record);
    if (name)
        catalog_unlink(store, name);
    store_unlock(store);
}

static size_t remove_key(struct store *store, uint64_t key_hash)
{
    size_t count = 0;

    load_settle(store, key_hash);
    for (struct name *name; (name = catalog_first_name(store, key_hash)); count++)
        catalog_unlink(store, name);
    return count;
}

size_t store_remove(struct store *store, const char *key)
{
    store_lock(store);
    size_t count = remove_key(store, checksum_text(key));
    store_unlock(store);
    return count;
}

size_t store_cede(struct store *store, uint64_t key_hash)
{
    store_lock(store);
    size_t count = pins_have(store, key_hash) ? 0 : remove_key(store, key_hash);
    store_unlock(store);
    return count;
}
