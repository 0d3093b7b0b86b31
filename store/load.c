/* Reading the index at start, while requests are already being served. A look-up does not wait for
 * its turn but reads its own key, which is then "settled": the loader leaves it alone. Nothing is
 * committed meanwhile, so that both see the same rows. */
#include <malloc.h>
#include <string.h>

#include "base/alloc.h"
#include "store/private.h"

struct loader {
    struct disk *disk;
    struct buffer rows; /* struct usage_row */
};

static void remember(struct table *set, uint64_t number)
{
    if (!table_find(set, number))
        table_insert(set, xmalloc(sizeof(struct table_link)), number);
}

static void forget_all(struct table *set)
{
    table_for_each(link, set)
        free(link);
    table_free(set);
}

bool load_is_settled(const struct store *store, uint64_t key_hash)
{
    return !store->is_loading || table_find(&store->settled_keys, key_hash);
}

void load_settle(struct store *store, uint64_t key_hash)
{
    if (store->is_loading)
        remember(&store->settled_keys, key_hash);
}

void load_note_dropped(struct store *store, uint64_t id)
{
    if (store->is_loading)
        remember(&store->dropped_ids, id);
}

void load_await(struct store *store)
{
    while (store->is_loading)
        pthread_cond_wait(&store->changed, &store->lock);
}

static void restore_entry(struct store *store, const struct usage_row *row)
{
    if (catalog_entry(store, row->id) || table_find(&store->dropped_ids, row->id))
        return;
    struct entry *entry = catalog_add_entry(store, row->id, &store->disks[row->disk]);
    entry->is_in_index = true;
    entry->is_complete = row->is_complete;
    budget_restore(store, entry, row);
    store->last_id = MAX(store->last_id, row->id);
}

/* A crash between the commits of two disks can leave one name on both. The later blob wins. */
static void restore_name(struct disk *disk, uint64_t blob, struct name_id id)
{
    struct store *store = disk->store;
    struct entry *entry = catalog_entry(store, blob);
    struct name *rival = catalog_name(store, id);

    if (rival && rival->entry == entry)
        return;
    if (!entry || entry_blob(entry) || load_is_settled(store, id.key_hash) ||
        (rival && entry_id(rival->entry) > blob)) {
        commit_note_removal(disk, (struct removal){blob, id, true});
        return;
    }
    if (rival)
        catalog_unlink(store, rival);
    catalog_link(store, entry, id);
}

static void collect_row(void *context, const struct usage_row *row)
{
    struct loader *loader = context;
    struct usage_row copy = *row;

    copy.disk = (uint8_t)(loader->disk - loader->disk->store->disks);
    buffer_add(&loader->rows, &copy, sizeof copy);
}

static void load_name(void *context, uint64_t blob, struct name_id id)
{
    struct disk *disk = ((struct loader *)context)->disk;

    pthread_mutex_lock(&disk->store->lock);
    restore_name(disk, blob, id);
    pthread_mutex_unlock(&disk->store->lock);
}

static void adopt_name(void *context, uint64_t blob, struct name_id id)
{
    struct loader *loader = context;
    struct store *store = loader->disk->store;

    pthread_mutex_lock(&store->lock);
    if (!load_is_settled(store, id.key_hash)) {
        restore_entry(store, (struct usage_row *)(void *)loader->rows.data);
        restore_name(loader->disk, blob, id);
    }
    pthread_mutex_unlock(&store->lock);
    buffer_truncate(&loader->rows, 0);
}

void load_key(struct store *store, uint64_t key_hash)
{
    struct loader loader = {0};
    struct index_visitor visitor = {.usage = collect_row, .link = adopt_name, .context = &loader};
    bool is_whole = true;
    struct error err;

    for (size_t i = 0; i < store->disk_count; i++) {
        loader.disk = &store->disks[i];
        if (index_read_key(loader.disk->index, key_hash, &visitor, &err) < 0) {
            disk_report(loader.disk, &err, false);
            is_whole = false;
        }
    }
    buffer_free(&loader.rows);
    pthread_mutex_lock(&store->lock);
    if (is_whole)
        load_settle(store, key_hash);
    pthread_mutex_unlock(&store->lock);
}

static void scan_disks(struct store *store, const struct index_visitor *visitor,
                       int (*scan)(struct index *, const struct index_visitor *, struct error *))
{
    struct loader *loader = visitor->context;
    struct error err;

    for (size_t i = 0; i < store->disk_count; i++) {
        struct disk *disk = loader->disk = &store->disks[i];

        if (disk->has_unknown_files || scan(disk->index, visitor, &err) == 0 ||
            index_is_corrupt(disk->index) || scan(disk->index, visitor, &err) == 0)
            continue;
        error_wrap(&err, "%s takes no new files until lfcd is restarted", disk->path);
        disk_report(disk, &err, false);
        pthread_mutex_lock(&store->lock);
        disk->has_unknown_files = true;
        pthread_mutex_unlock(&store->lock);
    }
}

static void drop_nameless(struct store *store)
{
    table_for_each(link, &store->entries) {
        struct entry *entry = container_of(link, struct entry, by_id);

        if (!entry->names && !store->disks[entry->disk].has_unknown_files)
            catalog_drop(store, entry);
    }
}

/* First of all, so that no newcomer can evict one whose name is yet to come. */
static void load_pinned(struct store *store)
{
    struct buffer keys = {0};

    pthread_mutex_lock(&store->lock);
    pins_list(store, &keys);
    pthread_mutex_unlock(&store->lock);
    for (size_t at = 0; at < keys.length; at += strlen(keys.data + at) + 1)
        load_key(store, store_key_hash(keys.data + at));
    buffer_free(&keys);
}

void load_index(struct store *store)
{
    struct loader loader = {0};
    struct index_visitor visitor = {.usage = collect_row, .link = load_name, .context = &loader};

    load_pinned(store);
    pthread_mutex_lock(&store->tuning_lock);
    daily_load(store);
    scan_disks(store, &visitor, index_scan_usage);
    budget_refill(store, &loader.rows, restore_entry);
    lessons_load(store);
    pthread_mutex_unlock(&store->tuning_lock);
    buffer_free(&loader.rows);
    scan_disks(store, &visitor, index_scan_links);

    pthread_mutex_lock(&store->lock);
    drop_nameless(store);
    store->is_loading = false;
    pthread_cond_broadcast(&store->changed);
    pthread_cond_signal(&store->herald_bell);
    forget_all(&store->settled_keys);
    forget_all(&store->dropped_ids);
    for (size_t i = 0; i < store->disk_count; i++)
        disk_start_sweep(&store->disks[i]);
    pthread_mutex_unlock(&store->lock);
    malloc_trim(0);
}
