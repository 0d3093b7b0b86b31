/* The one thread that writes the index. It also watches free space, and sweeps up orphans. */
#include "base/clock.h"
#include "base/thread.h"
#include "store/private.h"

enum { ROUND_MS = 1000, MIN_ROUND_MS = 20, LITTER_MS = 60000 };

void janitor_hurry(struct store *store)
{
    if (!store->is_commit_urgent)
        pthread_cond_signal(&store->janitor_bell);
    store->is_commit_urgent = true;
}

void janitor_flush(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    uint64_t round = store->rounds_begun + 1;
    janitor_hurry(store);
    while (store->stats.index_commits < round && !store->is_closing)
        pthread_cond_wait(&store->changed, &store->lock);
    pthread_mutex_unlock(&store->lock);
}

void janitor_sync(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    for (size_t i = 0; i < store->disk_count; i++)
        store->disks[i].needs_sync = true;
    pthread_mutex_unlock(&store->lock);
    janitor_flush(store);
}

/* All that is known of an open blob is in memory, so that only the others are lost. */
static void replace_index(struct disk *disk)
{
    struct store *store = disk->store;
    struct error err;

    if (index_start_over(disk->index, &err) < 0)
        disk_report(disk, &err, false);
    pthread_mutex_lock(&store->lock);
    table_for_each(link, &store->entries) {
        struct entry *entry = container_of(link, struct entry, by_id);

        if (&store->disks[entry->disk] != disk)
            continue;
        entry->is_in_index = false;
        if (entry_blob(entry))
            commit_note_everything(entry_blob(entry));
        else
            catalog_drop(store, entry);
    }
    disk->has_unknown_files = false;
    disk->are_pins_unsaved = true;
    disk_start_sweep(disk);
    pthread_mutex_unlock(&store->lock);
}

/* Returns whether there is more to do. */
static bool tend(struct disk *disk, int64_t now_ms)
{
    struct store *store = disk->store;

    if (index_is_corrupt(disk->index) ||
        (index_is_gone(disk->index) && disk_restore_directory(disk)))
        replace_index(disk);
    if (now_ms >= disk->retry_at_ms) {
        if (!index_is_writable(disk->index))
            index_retry_writing(disk->index);
        commit_disk(disk);
    }

    pthread_mutex_lock(&store->lock);
    if (now_ms >= disk->retry_at_ms && (disk->is_index_failing || !index_is_writable(disk->index)))
        disk->retry_at_ms = now_ms + ROUND_MS / 2;
    if (disk->has_litter && now_ms >= disk->sweep_at_ms) {
        disk->sweep_at_ms = now_ms + LITTER_MS;
        disk_start_sweep(disk);
    }
    pthread_mutex_unlock(&store->lock);
    if (!index_is_writable(disk->index))
        return false;
    disk_sweep_some(disk);
    return disk->folders_to_sweep > 0;
}

static void await_round(struct store *store, int64_t last_ms)
{
    while (!store->is_closing &&
           thread_wait_until(&store->janitor_bell, &store->lock,
                             last_ms + (store->is_commit_urgent ? MIN_ROUND_MS : ROUND_MS)))
        continue;
    store->is_commit_urgent = false;
    store->rounds_begun++;
}

void *janitor_run(void *argument)
{
    struct store *store = argument;
    int64_t last_ms = 0;

    load_index(store);
    pthread_mutex_lock(&store->lock);
    janitor_hurry(store);
    while (!store->is_closing) {
        bool has_more = false;

        await_round(store, last_ms);
        pthread_mutex_unlock(&store->lock);
        last_ms = clock_monotonic_ms();
        for (size_t i = 0; i < store->disk_count; i++)
            has_more |= tend(&store->disks[i], last_ms);
        disks_measure(store);
        daily_tend(store);

        pthread_mutex_lock(&store->lock);
        budget_apply(store);
        store->is_commit_urgent |= has_more;
        store->stats.index_commits++;
        pthread_cond_broadcast(&store->changed);
    }
    pthread_mutex_unlock(&store->lock);
    return NULL;
}
