/* The entries and names in memory. */
#include "base/clock.h"
#include "store/checksum.h"
#include "store/private.h"

struct name_id name_id_of(const char *key, const char *variant)
{
    return (struct name_id){checksum_text(key), *variant ? (uint32_t)checksum_text(variant) : 0};
}

uint64_t entry_bytes(const struct entry *entry)
{
    return entry_blob(entry) ? blob_present_bytes(entry_blob(entry)) : entry->policy.size;
}

/* From the clock, so that an id is not used again even if the index is lost. */
uint64_t catalog_next_id(struct store *store)
{
    uint64_t now = (uint64_t)(clock_unix_seconds() * 1e6);

    return store->last_id = MAX(store->last_id + 1, now);
}

struct entry *catalog_entry(const struct store *store, uint64_t id)
{
    struct table_link *link = table_find(&store->entries, id);

    return link ? container_of(link, struct entry, by_id) : NULL;
}

struct entry *catalog_add_entry(struct store *store, uint64_t id, const struct disk *disk)
{
    struct entry *entry = slab_take(&store->entry_slab);

    entry->disk = disk ? (uint8_t)(disk - store->disks) : 0;
    table_insert(&store->entries, &entry->by_id, id);
    return entry;
}

static struct name *name_of(struct table_link *link)
{
    return link ? container_of(link, struct name, by_key) : NULL;
}

struct name *catalog_first_name(const struct store *store, uint64_t key_hash)
{
    return name_of(table_find(&store->names, key_hash));
}

struct name *catalog_next_name(const struct name *name)
{
    return name_of(table_find_next(&name->by_key));
}

struct name *catalog_name(const struct store *store, struct name_id id)
{
    struct name *name = catalog_first_name(store, id.key_hash);

    while (name && name->variant_hash != id.variant_hash)
        name = catalog_next_name(name);
    return name;
}

struct stored_record *catalog_record(const struct name *name)
{
    if (entry_blob(name->entry))
        list_for_each(record, &entry_blob(name->entry)->records, struct stored_record, link)
            if (name_ids_equal(record->row.id, name_id(name)))
                return record;
    return NULL;
}

static struct name *add_name(struct store *store, struct entry *entry, struct name_id id)
{
    struct name *name = slab_take(&store->name_slab);

    name->entry = entry;
    name->variant_hash = id.variant_hash;
    name->sibling = entry->names;
    entry->names = name;
    table_insert(&store->names, &name->by_key, id.key_hash);
    budget_update_hold(store, entry);
    return name;
}

void catalog_link(struct store *store, struct entry *entry, struct name_id id)
{
    struct name *name = add_name(store, entry, id);

    name->is_announced = entry_is_whole(entry);
    name->is_part = entry->is_kept && !entry->is_complete;
}

static void drop_record(const struct name *name)
{
    struct stored_record *record = catalog_record(name);

    if (record) {
        list_remove(&record->link);
        record_put(record);
    }
}

static void free_name(struct store *store, struct name *name)
{
    struct name **at = &name->entry->names;

    events_retract(store, name);
    while (*at != name)
        at = &(*at)->sibling;
    *at = name->sibling;
    table_remove(&store->names, &name->by_key);
    slab_return(&store->name_slab, name);
}

void catalog_drop(struct store *store, struct entry *entry)
{
    struct disk *disk = &store->disks[entry->disk];

    if (entry->is_speculative)
        store->stats.bytes_ahead_wasted += entry_bytes(entry);
    if (entry->is_kept || entry->is_victim)
        disks_doom(store, disk, entry_id(entry), NULL);
    if (entry->is_in_index)
        commit_note_removal(disk, (struct removal){.blob = entry_id(entry)});
    load_note_dropped(store, entry_id(entry));
    budget_forget(store, entry);
    while (entry->names)
        free_name(store, entry->names);
    if (entry_blob(entry))
        blob_orphan(entry_blob(entry));
    table_remove(&store->entries, &entry->by_id);
    slab_return(&store->entry_slab, entry);
}

void catalog_unlink(struct store *store, struct name *name)
{
    struct entry *entry = name->entry;

    if (entry->names == name && !name->sibling) {
        catalog_drop(store, entry);
        return;
    }
    if (entry->is_in_index)
        commit_note_removal(&store->disks[entry->disk],
                            (struct removal){entry_id(entry), name_id(name), true});
    drop_record(name);
    free_name(store, name);
    budget_update_hold(store, entry);
}

size_t catalog_name_count(const struct entry *entry)
{
    size_t count = 0;

    for (const struct name *name = entry->names; name; name = name->sibling)
        count++;
    return count;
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
    commit_note_blob(blob);
}

struct stored_record *catalog_bind(struct blob *blob, const struct name_row *row)
{
    struct store *store = blob->store;
    struct stored_record *record = record_create(blob, row);
    struct name *name = catalog_name(store, record->row.id);

    if (name && name->entry == blob->entry) {
        drop_record(name);
    } else {
        if (name)
            catalog_unlink(store, name);
        make_room_for_variant(store, blob->entry, record->row.id.key_hash);
        add_name(store, blob->entry, record->row.id);
        events_review(store, blob->entry);
    }
    add_record(blob, record);
    return record;
}

void catalog_move_names(struct blob *from, struct blob *to)
{
    for (struct name *name; (name = from->entry->names);) {
        add_record(to, record_create(to, &catalog_record(name)->row));
        from->entry->names = name->sibling;
        name->sibling = to->entry->names;
        name->entry = to->entry;
        to->entry->names = name;
    }
    budget_update_hold(to->store, to->entry);
}

void catalog_take_over(const struct record *record)
{
    struct blob *blob = record->blob;

    blob->heir = record_stored(record)->row.id;
    blob->tenure++;
    blob->is_shared = blob->is_public = false;
    for (struct name *name = blob->entry ? blob->entry->names : NULL, *next; name; name = next) {
        next = name->sibling;
        if (!name_ids_equal(name_id(name), blob->heir)) {
            catalog_unlink(blob->store, name);
            continue;
        }
        /* So that it outlasts the next change of tenure. */
        struct stored_record *renewed = record_create(blob, &catalog_record(name)->row);
        drop_record(name);
        add_record(blob, renewed);
    }
}
