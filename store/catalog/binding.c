/* Giving names and blocks to blobs. */
#include "store/catalog/catalog.h"

struct blob *blob_create(struct store *store, struct disk *disk, uint64_t length)
{
    struct blob *blob = blob_allocate(store, &store->chunks, disk, catalog_next_id(store));

    blob->length = length;
    blob_attach(blob, catalog_add_entry(store, blob->id, disk));
    return blob;
}

void catalog_link(struct store *store, struct entry *entry, struct name_id id)
{
    struct name *name = catalog_add_name(store, entry, id);

    name->is_announced = entry_is_whole(entry);
    name->is_part = entry->is_kept && !entry->is_complete;
    charge_update_hold(store, entry);
}

struct name_row catalog_row_of(struct store *store, const struct store_offer *offer)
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

/* Names are not charged, so each must be backed by some bytes that are. */
bool catalog_has_room(const struct blob *blob, size_t names)
{
    return blob->entry && entry_is_whole(blob->entry) &&
           catalog_name_count(blob->entry) + names <= MIN(blob->length / KiB(4), MAX_NAMES);
}

static void make_room_for_variant(struct store *store, struct entry *entry, uint64_t key_hash)
{
    struct name *oldest = NULL;
    size_t count = 0;

    for (struct name *name = catalog_first_name(store, key_hash); name;
         name = catalog_next_name(name)) {
        if (name->entry != entry && (!oldest || name->entry->last_used < oldest->entry->last_used))
            oldest = name;
        count++;
    }
    if (count >= MAX_VARIANTS && oldest)
        catalog_unlink(store, oldest);
}

static void add_record(struct blob *blob, struct stored_record *record)
{
    record->is_unsaved = true;
    list_push_back(&blob->records, &record->link);
    catalog_set_listed(record, true);
    journal_blob(blob);
}

const struct record *catalog_bind(struct blob *blob, const struct name_row *row)
{
    struct store *store = blob->store;
    struct stored_record *record = record_create(blob, row);
    struct name *name = catalog_name(store, row->id);

    load_settle(store, row->id.key_hash);
    if (name && name->entry == blob->entry) {
        catalog_drop_record(name);
    } else {
        if (name)
            catalog_unlink(store, name);
        make_room_for_variant(store, blob->entry, row->id.key_hash);
        catalog_add_name(store, blob->entry, row->id);
        charge_update_hold(store, blob->entry);
        events_review(store, blob->entry);
    }
    add_record(blob, record);
    return &record->record;
}

void catalog_move_names(struct blob *from, struct blob *to)
{
    for (struct name *name; (name = from->entry->names);) {
        struct stored_record *record = catalog_record(name);

        catalog_set_listed(record, false);
        add_record(to, record_create(to, &record->row));
        from->entry->names = name->sibling;
        name->sibling = to->entry->names;
        name->entry = to->entry;
        to->entry->names = name;
    }
    charge_update_hold(to->store, to->entry);
}

void catalog_take_over(const struct record *record)
{
    struct blob *blob = record->blob;

    blob->repairer = record_stored(record)->row.id;
    blob->generation++;
    blob->is_shared = false;
    blob->is_public = false;
    for (struct name *name = blob->entry ? blob->entry->names : NULL, *next; name; name = next) {
        next = name->sibling;
        if (!name_ids_equal(name_id(name), blob->repairer)) {
            catalog_unlink(blob->store, name);
            continue;
        }
        /* So that it outlasts the next change of generation. */
        struct stored_record *renewed = record_create(blob, &catalog_record(name)->row);
        catalog_drop_record(name);
        add_record(blob, renewed);
    }
}

void blob_note_blocks(struct blob *blob)
{
    if (blob_is_complete(blob))
        blob->is_one_shot = false;
    if (blob->entry && blob->entry->is_complete != blob_is_complete(blob)) {
        blob->entry->is_complete = blob_is_complete(blob);
        events_review(blob->store, blob->entry);
    }
    journal_blob(blob);
}
