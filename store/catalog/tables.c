/* The tables of entries, names, open records and pins. */
#include <string.h>
#include <time.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "store/catalog/catalog.h"
#include "store/checksum.h"

enum { ENTRIES_PER_TURN = 4096, PAUSE_NS = 50000 };

struct pin {
    struct table_link by_key;
    char key[];
};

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

/* By other bits than those that choose a bucket within it. */
static struct shard *shard_of(struct store *store, uint64_t hash)
{
    return &store->shards[(hash * 0xd6e8feb86659fd93U >> 40) % SHARDS];
}

struct entry *catalog_entry(struct store *store, uint64_t id)
{
    struct table_link *link = table_find(&shard_of(store, id)->entries, id);

    return link ? container_of(link, struct entry, by_id) : NULL;
}

struct entry *catalog_add_entry(struct store *store, uint64_t id, const struct disk *disk)
{
    struct entry *entry = slab_take(&store->entry_slab);

    entry->disk = disk ? disk->number : 0;
    table_insert(&shard_of(store, id)->entries, &entry->by_id, id);
    return entry;
}

void catalog_free_entry(struct store *store, struct entry *entry)
{
    uint64_t id = entry_id(entry);

    if (store->loading.disk_count || store->is_handed_over)
        table_insert(&store->loading.dropped_ids, xmalloc(sizeof(struct table_link)), id);
    table_remove(&shard_of(store, id)->entries, &entry->by_id);
    slab_return(&store->entry_slab, entry);
}

static struct name *name_of(struct table_link *link)
{
    return link ? container_of(link, struct name, by_key) : NULL;
}

struct name *catalog_first_name(struct store *store, uint64_t key_hash)
{
    return name_of(table_find(&shard_of(store, key_hash)->names, key_hash));
}

struct name *catalog_next_name(const struct name *name)
{
    return name_of(table_find_next(&name->by_key));
}

struct name *catalog_name(struct store *store, struct name_id id)
{
    struct name *name = catalog_first_name(store, id.key_hash);

    while (name && name->variant_hash != id.variant_hash)
        name = catalog_next_name(name);
    return name;
}

struct name *catalog_add_name(struct store *store, struct entry *entry, struct name_id id)
{
    struct name *name = slab_take(&store->name_slab);
    struct shard *shard = shard_of(store, id.key_hash);

    name->entry = entry;
    name->variant_hash = id.variant_hash;
    name->sibling = entry->names;
    entry->names = name;
    pthread_mutex_lock(&shard->lock);
    table_insert(&shard->names, &name->by_key, id.key_hash);
    pthread_mutex_unlock(&shard->lock);
    return name;
}

void catalog_free_name(struct store *store, struct name *name)
{
    struct shard *shard = shard_of(store, name->by_key.hash);
    struct stored_record *record = catalog_record(name);
    struct name **at = &name->entry->names;

    if (record)
        catalog_set_listed(record, false);
    while (*at != name)
        at = &(*at)->sibling;
    *at = name->sibling;
    pthread_mutex_lock(&shard->lock);
    table_remove(&shard->names, &name->by_key);
    pthread_mutex_unlock(&shard->lock);
    slab_return(&store->name_slab, name);
}

size_t catalog_name_count(const struct entry *entry)
{
    size_t count = 0;

    for (const struct name *name = entry->names; name; name = name->sibling)
        count++;
    return count;
}

struct stored_record *catalog_record(const struct name *name)
{
    if (entry_blob(name->entry))
        list_for_each(record, &entry_blob(name->entry)->records, struct stored_record, link)
            if (name_ids_equal(record->row.id, name_id(name)))
                return record;
    return NULL;
}

void catalog_set_listed(struct stored_record *record, bool is_listed)
{
    struct shard *shard = shard_of(record->record.blob->store, record->row.id.key_hash);

    if (is_listed == record->is_listed)
        return;
    record->is_listed = is_listed;
    pthread_mutex_lock(&shard->lock);
    if (is_listed)
        table_insert(&shard->records, &record->by_key, record->row.id.key_hash);
    else
        table_remove(&shard->records, &record->by_key);
    pthread_mutex_unlock(&shard->lock);
}

static size_t count_links(const struct table *table, uint64_t hash)
{
    size_t count = 0;

    for (const struct table_link *link = table_find(table, hash); link;
         link = table_find_next(link))
        count++;
    return count;
}

static enum store_answer choose(const struct shard *shard, const struct store_query *query,
                                uint64_t key_hash, const struct record **found)
{
    enum store_answer answer = STORE_NO_KEY;
    const struct stored_record *latest = NULL;

    for (struct table_link *link = table_find(&shard->records, key_hash); link;
         link = table_find_next(link)) {
        const struct stored_record *stored = container_of(link, struct stored_record, by_key);

        if (stored->record.blob->is_spent || strcmp(stored->row.key, query->key) != 0)
            continue;
        answer = STORE_NO_VARIANT;
        if ((!latest || stored->row.serial > latest->row.serial) &&
            (!query->matches || query->matches(stored->row.variant, query->context)))
            latest = stored;
    }
    if (!latest)
        return answer;
    *found = record_acquire(&latest->record);
    return STORE_FOUND;
}

enum store_answer catalog_choose(struct store *store, const struct store_query *query,
                                 uint64_t key_hash, bool needs_all, const struct record **found)
{
    struct shard *shard = shard_of(store, key_hash);
    enum store_answer answer = STORE_WOULD_BLOCK;

    pthread_mutex_lock(&shard->lock);
    if (!needs_all ||
        count_links(&shard->names, key_hash) == count_links(&shard->records, key_hash))
        answer = choose(shard, query, key_hash, found);
    pthread_mutex_unlock(&shard->lock);
    return answer;
}

/* A mutex is not fair: without the sleep, those whom it has woken would find it locked again. */
void catalog_pause(struct store *store)
{
    pthread_mutex_unlock(&store->lock);
    nanosleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
    pthread_mutex_lock(&store->lock);
}

void catalog_scan(struct store *store,
                  void (*visit)(struct store *store, struct entry *entry, void *context),
                  void *context)
{
    size_t visited = 0;

    for (size_t i = 0; i < SHARDS; i++) {
        visited += store->shards[i].entries.count;
        table_for_each(link, &store->shards[i].entries)
            visit(store, container_of(link, struct entry, by_id), context);
        if (visited >= ENTRIES_PER_TURN) {
            visited = 0;
            catalog_pause(store);
        }
    }
}

void blob_attach(struct blob *blob, struct entry *entry)
{
    blob->entry = entry;
    entry->open_blob = blob;
    entry->is_open = true;
    list_push_back(&blob->store->busy_blobs, &blob->link);
}

void blob_mark_busy(struct blob *blob)
{
    struct store *store = blob->store;

    if (!blob->idle_bytes)
        return;
    store->idle_count--;
    store->idle_bytes -= blob->idle_bytes;
    blob->idle_bytes = 0;
    list_remove(&blob->link);
    list_push_back(&store->busy_blobs, &blob->link);
}

struct blob *blob_acquire(struct blob *blob)
{
    blob_mark_busy(blob);
    blob->references++;
    return blob;
}

bool pins_have(const struct store *store, uint64_t key_hash)
{
    return table_find(&store->pins, key_hash);
}

bool pins_cover(const struct store *store, const struct entry *entry)
{
    for (const struct name *name = entry->names; name && store->pins.count; name = name->sibling)
        if (pins_have(store, name->by_key.hash))
            return true;
    return false;
}

bool pins_set(struct store *store, const char *key, bool is_pinned)
{
    uint64_t key_hash = checksum_text(key);
    struct table_link *link = table_find(&store->pins, key_hash);

    if (is_pinned == (link != NULL))
        return false;
    if (link) {
        table_remove(&store->pins, link);
        free(container_of(link, struct pin, by_key));
    } else {
        struct pin *pin = xmalloc(sizeof *pin + strlen(key) + 1);

        memcpy(pin->key, key, strlen(key) + 1);
        table_insert(&store->pins, &pin->by_key, key_hash);
    }
    return true;
}

void pins_list(const struct store *store, struct buffer *keys)
{
    table_for_each(link, &store->pins) {
        const char *key = container_of(link, struct pin, by_key)->key;

        buffer_add(keys, key, strlen(key) + 1);
    }
}

void pins_free(struct store *store)
{
    table_for_each(link, &store->pins)
        free(container_of(link, struct pin, by_key));
    table_free(&store->pins);
}

bool load_is_settled(const struct store *store, uint64_t key_hash)
{
    return !store->loading.disk_count || table_find(&store->loading.settled_keys, key_hash);
}

void load_settle(struct store *store, uint64_t key_hash)
{
    struct table *keys = &store->loading.settled_keys;

    if ((store->loading.disk_count || store->is_handed_over) && !table_find(keys, key_hash))
        table_insert(keys, xmalloc(sizeof(struct table_link)), key_hash);
}

static void forget_all(struct table *set)
{
    table_for_each(link, set)
        free(link);
    table_free(set);
}

void load_forget_settled(struct store *store)
{
    forget_all(&store->loading.settled_keys);
    forget_all(&store->loading.dropped_ids);
}
