/* Reading a disk's index, while requests are already being served. A look-up does not wait for its
 * turn but reads its own key, which is then "settled": the loader leaves it alone. The disk commits
 * nothing meanwhile, so that both see the same rows. What memory already has counts for more than
 * the index, which is how a disk is taken back from another process. */
#include <malloc.h>

#include "base/clock.h"
#include "base/thread.h"
#include "store/tasks/tasks.h"

enum { SCAN_PATIENCE_MS = 30000 };

struct loader {
    struct disk *disk;
    struct buffer rows; /* struct usage_row */
    uint64_t key_hash;
    bool has_failed;
};

void load_await(struct store *store)
{
    while (store->loading.disk_count)
        pthread_cond_wait(&store->changed, &store->lock);
}

static void restore_pin(void *context, const char *key)
{
    struct store *store = context;

    store_lock(store);
    if (pins_set(store, key, true))
        for (struct name *name = catalog_first_name(store, checksum_text(key)); name;
             name = catalog_next_name(name))
            charge_update_hold(store, name->entry);
    store_unlock(store);
}

void load_pins(struct disk *disk)
{
    struct store *store = disk->store;
    struct index_visitor visitor = {.pin = restore_pin, .context = store};
    struct error err;

    if (index_scan_pins(disk->index, &visitor, &err) < 0)
        disk_report(disk, &err, false);
    store_lock(store);
    store_for_each_disk(each, store) /* either may lack some */
        each->are_pins_unsaved |= store->pins.count && store->disk_count > 1;
    store_unlock(store);
}

/* A crash while a disk was being drained can leave one blob on two. Either will do. */
static void restore_entry(struct store *store, const struct usage_row *row)
{
    struct entry *entry = catalog_entry(store, row->id);

    if (entry && entry->disk != row->disk)
        journal_removal(store->disks[row->disk], (struct removal){.blob = row->id});
    if (entry || table_find(&store->loading.dropped_ids, row->id))
        return;
    entry = catalog_add_entry(store, row->id, store->disks[row->disk]);
    entry->is_in_index = true;
    entry->is_complete = row->is_complete;
    charge_restore(store, entry, row);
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
        journal_removal(disk, (struct removal){blob, id, true});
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

    copy.disk = loader->disk->number;
    buffer_add(&loader->rows, &copy, sizeof copy);
}

static void load_name(void *context, uint64_t blob, struct name_id id)
{
    struct disk *disk = ((struct loader *)context)->disk;

    store_lock(disk->store);
    restore_name(disk, blob, id);
    store_unlock(disk->store);
}

static void adopt_name(void *context, uint64_t blob, struct name_id id)
{
    struct loader *loader = context;
    struct store *store = loader->disk->store;

    store_lock(store);
    if (!load_is_settled(store, id.key_hash)) {
        restore_entry(store, (struct usage_row *)(void *)loader->rows.data);
        restore_name(loader->disk, blob, id);
    }
    store_unlock(store);
    buffer_truncate(&loader->rows, 0);
}

static void read_key(void *data)
{
    struct loader *loader = data;
    struct index_visitor visitor = {.usage = collect_row, .link = adopt_name, .context = loader};
    struct error err;

    loader->has_failed = index_read_key(loader->disk->index, loader->key_hash, &visitor, &err) < 0;
    if (loader->has_failed)
        disk_report(loader->disk, &err, false);
    buffer_free(&loader->rows);
}

void load_key(struct store *store, uint64_t key_hash)
{
    bool is_whole = true;

    store_for_each_disk(disk, store) {
        struct loader loader = {.disk = disk, .key_hash = key_hash};

        if (disk->state == DISK_LOADING)
            is_whole &= lane_call(&disk->reads, read_key, NULL, &loader, sizeof loader) &&
                        !loader.has_failed;
    }
    store_lock(store);
    if (is_whole)
        load_settle(store, key_hash);
    store_unlock(store);
}

static void scan(struct loader *loader,
                 int (*query)(struct index *, const struct index_visitor *, struct error *))
{
    struct index_visitor visitor = {.usage = collect_row, .link = load_name, .context = loader};
    struct disk *disk = loader->disk;
    struct error err;

    if (disk->has_unknown_files || query(disk->index, &visitor, &err) == 0 ||
        index_is_corrupt(disk->index) || query(disk->index, &visitor, &err) == 0)
        return;
    error_wrap(&err, "%s takes no new files until lfcd is restarted", disk->path);
    disk_report(disk, &err, false);
    disk->has_unknown_files = true;
}

/* First of all, so that no newcomer can evict one whose name is yet to come. */
static void load_pinned(struct store *store)
{
    struct buffer keys = {0};

    store_lock(store);
    pins_list(store, &keys);
    store_unlock(store);
    for (size_t at = 0; at < keys.length; at += strlen(keys.data + at) + 1)
        load_key(store, checksum_text(keys.data + at));
    buffer_free(&keys);
}

/* Disks that load together pool their rows, for the policy must have the oldest of all first. */
static void pool_rows(struct store *store, struct buffer *rows)
{
    struct loading *loading = &store->loading;
    int64_t deadline_ms = clock_monotonic_ms() + SCAN_PATIENCE_MS;

    pthread_mutex_lock(&loading->rows_lock);
    if (loading->rows.length) {
        buffer_add(&loading->rows, buffer_text(rows), rows->length);
        buffer_free(rows);
    } else {
        loading->rows = *rows;
    }
    pthread_mutex_unlock(&loading->rows_lock);

    store_lock(store);
    loading->scanning_count--;
    pthread_cond_broadcast(&store->changed);
    while (loading->scanning_count && thread_wait_until(&store->changed, &store->lock, deadline_ms))
        continue;
    store_unlock(store);
}

static void restore_rows(struct store *store)
{
    struct loading *loading = &store->loading;

    pthread_mutex_lock(&store->tuning_lock);
    pthread_mutex_lock(&loading->rows_lock);
    struct buffer rows = loading->rows;
    loading->rows = (struct buffer){0};
    pthread_mutex_unlock(&loading->rows_lock);
    if (!loading->has_restored_policy)
        daily_load(store);
    policy_state_refill(store, &rows, restore_entry);
    if (!loading->has_restored_policy)
        policy_state_load(store);
    loading->has_restored_policy = true;
    pthread_mutex_unlock(&store->tuning_lock);
    buffer_free(&rows);
}

static void drop_if_nameless(struct store *store, struct entry *entry, void *disk)
{
    if (!entry->names && store->disks[entry->disk] == disk)
        catalog_drop(store, entry);
}

void load_begin(struct disk *disk)
{
    disk->state = DISK_LOADING;
    disk->store->loading.disk_count++;
    disk->store->loading.scanning_count++;
    pthread_cond_signal(&disk->has_work);
}

void load_disk(struct disk *disk)
{
    struct store *store = disk->store;
    struct loader loader = {.disk = disk};

    load_pinned(store);
    scan(&loader, index_scan_usage);
    pool_rows(store, &loader.rows);
    restore_rows(store);
    scan(&loader, index_scan_links);

    store_lock(store);
    if (!disk->has_unknown_files)
        catalog_scan(store, drop_if_nameless, disk);
    disk->state = DISK_SERVING;
    journal_quota_recount(store);
    bool is_last = --store->loading.disk_count == 0;
    if (is_last && !store->is_handed_over)
        load_forget_settled(store);
    pthread_cond_broadcast(&store->changed);
    pthread_cond_signal(&store->notices_queued);
    store_unlock(store);
    /* Once is enough, and under a sanitizer two first calls at once would crash glibc. */
    if (is_last)
        malloc_trim(0);
}
