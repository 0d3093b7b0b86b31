/* Finding, publishing and removing names. */
#include "store/claim.h"

/* The caller gets a reference. Under the store lock. */
static const struct record *hand_out(struct stored_record *stored)
{
    stored->references++;
    blob_acquire(stored->record.blob);
    return &stored->record;
}

/* The ids of the key's blobs that are not open. */
static size_t list_closed(const struct store *store, uint64_t key_hash, uint64_t ids[MAX_VARIANTS])
{
    size_t count = 0;

    for (const struct name *name = catalog_first_name(store, key_hash);
         name && count < MAX_VARIANTS; name = catalog_next_name(name))
        if (!entry_blob(name->entry))
            ids[count++] = entry_id(name->entry);
    return count;
}

static enum store_answer choose(const struct store *store, const struct store_query *query,
                                uint64_t key_hash, const struct record **found)
{
    enum store_answer answer = STORE_NO_KEY;
    struct stored_record *latest = NULL;

    for (const struct name *name = catalog_first_name(store, key_hash); name;
         name = catalog_next_name(name)) {
        struct stored_record *stored = catalog_record(name);

        if (!stored || stored->record.blob->is_spent || strcmp(stored->row.key, query->key) != 0)
            continue;
        answer = STORE_NO_VARIANT;
        if ((!latest || stored->row.serial > latest->row.serial) &&
            (!query->matches || query->matches(stored->row.variant, query->context)))
            latest = stored;
    }
    if (!latest)
        return answer;
    *found = hand_out(latest);
    return STORE_FOUND;
}

/* Takes and returns with the store lock, but lets go of it to read the index. */
static enum store_answer load_and_choose(struct store *store, const struct store_query *query,
                                         uint64_t key_hash, const struct record **found)
{
    struct blob *held[2 * MAX_VARIANTS];
    uint64_t ids[MAX_VARIANTS];
    size_t count = 0;

    if (!load_is_settled(store, key_hash)) {
        pthread_mutex_unlock(&store->lock);
        load_key(store, key_hash);
        pthread_mutex_lock(&store->lock);
    }
    for (const struct name *name = catalog_first_name(store, key_hash);
         name && count < MAX_VARIANTS; name = catalog_next_name(name))
        if (entry_blob(name->entry))
            held[count++] = blob_acquire(entry_blob(name->entry));
    size_t closed = list_closed(store, key_hash, ids);
    pthread_mutex_unlock(&store->lock);
    for (size_t i = 0; i < closed; i++)
        if ((held[count] = blob_open(store, ids[i])))
            count++;
    pthread_mutex_lock(&store->lock);
    enum store_answer answer = choose(store, query, key_hash, found);
    while (count)
        blob_release_locked(held[--count]);
    return answer;
}

enum store_answer store_find(struct store *store, const struct store_query *query,
                             const struct record **found)
{
    uint64_t key_hash = checksum_text(query->key), ids[MAX_VARIANTS];
    enum store_answer answer = STORE_WOULD_BLOCK;

    *found = NULL;
    pthread_mutex_lock(&store->lock);
    if (load_is_settled(store, key_hash) && !list_closed(store, key_hash, ids))
        answer = choose(store, query, key_hash, found);
    else if (query->may_block)
        answer = load_and_choose(store, query, key_hash, found);
    pthread_mutex_unlock(&store->lock);
    return answer;
}

static struct name_row row_of(struct store *store, const struct store_offer *offer)
{
    const char *variant = offer->variant ? offer->variant : "";

    return (struct name_row){
        .id = name_id_of(offer->key, variant),
        .key = offer->key,
        .variant = variant,
        .version = offer->version,
        .meta = offer->meta,
        .meta_bytes = offer->meta_bytes,
        .serial = catalog_next_id(store),
    };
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
    bool is_whole = offer->start == 0 && offer->end >= offer->length;
    if (blob->is_one_shot || blob->length != offer->length || (is_whole && blob_is_complete(blob)))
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

static struct blob *begin_blob(struct store *store, const struct store_offer *offer,
                               const struct name_row *row)
{
    bool is_known = offer->length != STORE_LENGTH_UNKNOWN;
    struct name *predecessor = catalog_name(store, row->id);

    if (predecessor)
        catalog_unlink(store, predecessor); /* first, since that makes room */
    struct blob *blob =
        blob_create(store, disks_choose(store, offered_bytes(offer)), offer->length);
    blob->is_one_shot = !is_known || (!offer->version && offer->length);
    blob->is_public = offer->is_public;
    blob->is_unwanted = offer->is_unwanted && !pins_have(store, row->id.key_hash);
    blob->min_length = offer->min_length;
    blob->access = offer->access;
    blob->fate = blob->disk ? BLOB_KEPT : BLOB_NOT_ADMITTED;
    blob->entry->policy.key = row->id.key_hash ^ row->id.variant_hash;
    blob->entry->last_used = offer->access.time;
    blob->entry->is_complete = !offer->length;
    blob->entry->is_speculative = offer->access.speculative;
    return blob;
}

/* A large file is charged step by step, unless it is sure not to fit. */
static void admit(struct blob *blob, uint64_t bytes)
{
    const struct store *store = blob->store;

    budget_admit(blob,
                 bytes > store->capacity_bytes ? bytes : MIN(bytes, budget_step_bytes(store)));
}

const struct record *blob_publish(struct store *store, const struct store_offer *offer,
                                  struct loop *loop, struct task *wake, struct blob_writer **writer)
{
    pthread_mutex_lock(&store->lock);
    struct name_row row = row_of(store, offer);
    struct blob *blob = blob_to_join(store, offer, &row);
    bool is_new = !blob;

    load_settle(store, row.id.key_hash);
    if (is_new)
        blob = begin_blob(store, offer, &row);
    const struct record *record = hand_out(catalog_bind(blob, &row));
    if (is_new && offer->length != STORE_LENGTH_UNKNOWN)
        admit(blob, offered_bytes(offer));
    pthread_mutex_lock(&blob->lock);
    *writer = writer_create(record, offer->start, offer->end, loop, wake);
    pthread_mutex_unlock(&blob->lock);
    blob_release_locked(blob);
    pthread_mutex_unlock(&store->lock);
    return record;
}

const struct record *names_bind_offer(struct blob *blob, const struct store_offer *offer)
{
    struct name_row row = row_of(blob->store, offer);

    load_settle(blob->store, row.id.key_hash);
    return hand_out(catalog_bind(blob, &row));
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
    pthread_mutex_lock(&blob->store->lock);
    const struct name *name = current_name(record);
    if (name && entry_blob(name->entry)) {
        struct blob *current = blob_acquire(entry_blob(name->entry));

        catalog_bind(current, &row);
        blob_release_locked(current);
    }
    struct stored_record *amended = record_create(blob_acquire(blob), &row);
    amended->tenure = record_stored(record)->tenure;
    pthread_mutex_unlock(&blob->store->lock);
    return &amended->record;
}

void store_forget(const struct record *record)
{
    struct store *store = record->blob->store;

    pthread_mutex_lock(&store->lock);
    struct name *name = current_name(record);
    if (name)
        catalog_unlink(store, name);
    pthread_mutex_unlock(&store->lock);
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
    pthread_mutex_lock(&store->lock);
    size_t count = remove_key(store, checksum_text(key));
    pthread_mutex_unlock(&store->lock);
    return count;
}

size_t store_cede(struct store *store, uint64_t key_hash)
{
    pthread_mutex_lock(&store->lock);
    size_t count = pins_have(store, key_hash) ? 0 : remove_key(store, key_hash);
    pthread_mutex_unlock(&store->lock);
    return count;
}
