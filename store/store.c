/* Opening, tuning and closing the store. */
#include <errno.h>
#include <string.h>
#include <sys/resource.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "base/thread.h"
#include "store/private.h"

enum { HELPERS_PER_DISK = 8, MAX_IDLE_BLOBS = 4096, LOAD_WAIT_MS = 200 };

static struct store *allocate(size_t disk_count)
{
    struct store *store = xcalloc(1, sizeof *store);
    struct rlimit descriptors = {0};

    pthread_mutex_init(&store->lock, NULL);
    pthread_mutex_init(&store->tuning_lock, NULL);
    pthread_mutex_init(&store->reaping_lock, NULL);
    pthread_mutex_init(&store->observers_lock, NULL);
    for (size_t i = 0; i < OPENING_LOCKS; i++)
        pthread_mutex_init(&store->opening_locks[i], NULL);
    pthread_cond_init(&store->changed, NULL);
    pthread_cond_init(&store->janitor_bell, NULL);
    pthread_cond_init(&store->herald_bell, NULL);
    list_init(&store->observers);
    list_init(&store->busy_blobs);
    list_init(&store->idle_blobs);
    chunk_supply_init(&store->chunks);
    store->entry_slab.item_bytes = sizeof(struct entry);
    store->name_slab.item_bytes = sizeof(struct name);
    store->disks = xcalloc(disk_count, sizeof *store->disks);
    store->helpers = pool_create("store", HELPERS_PER_DISK * disk_count);
    getrlimit(RLIMIT_NOFILE, &descriptors);
    store->most_idle = MIN(descriptors.rlim_cur / 8, MAX_IDLE_BLOBS);
    store->is_loading = true;
    return store;
}

static void destroy(struct store *store)
{
    pool_destroy(store->helpers);
    disks_reap(store);
    for (size_t i = 0; i < store->disk_count; i++)
        disk_close(&store->disks[i]);
    if (store->policy)
        policy_destroy(store->policy);
    pins_free(store);
    buffer_free(&store->daily.wanted);
    table_free(&store->entries);
    table_free(&store->names);
    slab_free(&store->entry_slab);
    slab_free(&store->name_slab);
    chunk_supply_free(&store->chunks);
    free(store->disks);
    free(store);
}

/* A dead disk is left out if another works; a mistake of the operator's is not. */
static int open_disks(struct store *store, const char *const directories[], size_t count,
                      struct error *err)
{
    for (size_t i = 0; i < count; i++) {
        if (disk_open(&store->disks[store->disk_count], store, directories[i], err) == 0) {
            store->disk_count++;
            continue;
        }
        if (err->code == EWOULDBLOCK || err->code == EPROTO ||
            (i == count - 1 && !store->disk_count))
            return -1;
        message("%s; going on without it", err->text);
        store->stats.disk_errors++;
    }
    return 0;
}

struct store *store_open(const char *const directories[], size_t count,
                         const struct store_tuning *tuning, struct error *err)
{
    if (!count || count > MAX_DISKS) {
        error_set(err, "there must be from 1 to %d cache directories", MAX_DISKS);
        return NULL;
    }
    struct store *store = allocate(count);
    store->tuning = *tuning;
    store->capacity_bytes = tuning->capacity_bytes;
    if (budget_set_policy(store, tuning->policy, err) < 0 ||
        open_disks(store, directories, count, err) < 0) {
        destroy(store);
        return NULL;
    }
    pins_load(store);
    store->herald = thread_start("herald", events_run, store);
    store->janitor = thread_start("janitor", janitor_run, store);
    store->scrubber = thread_start("scrub", scrub_run, store);

    int64_t deadline_ms = clock_monotonic_ms() + LOAD_WAIT_MS;
    pthread_mutex_lock(&store->lock);
    while (!store->stats.index_commits &&
           thread_wait_until(&store->changed, &store->lock, deadline_ms))
        continue;
    pthread_mutex_unlock(&store->lock);
    return store;
}

static void enrol(struct store *store, const struct usage_row *row)
{
    struct entry *entry = catalog_entry(store, row->id);

    if (entry)
        budget_enrol(store, entry);
}

/* Under the tuning lock, without which the store's tuning does not change. */
static void retune(struct store *store, const struct store_tuning *tuning)
{
    struct buffer rows = {0};
    struct error err;

    pthread_mutex_lock(&store->lock);
    bool is_new_policy = strcasecmp(tuning->policy, store->tuning.policy) != 0 ||
                         tuning->threshold_bytes != store->tuning.threshold_bytes;
    store->tuning = *tuning;
    store->tuning.policy = store->stats.policy;
    if (is_new_policy && budget_set_policy(store, tuning->policy, &err) == 0) {
        table_for_each(link, &store->entries) {
            const struct entry *entry = container_of(link, struct entry, by_id);
            struct usage_row row = {.id = entry_id(entry), .last_used = entry->last_used};

            buffer_add(&rows, &row, sizeof row);
        }
    }
    bool is_loading = store->is_loading;
    pthread_mutex_unlock(&store->lock);
    budget_refill(store, &rows, enrol);
    buffer_free(&rows);
    if (!is_loading)
        disks_measure(store);

    pthread_mutex_lock(&store->lock);
    budget_apply(store);
    pthread_cond_broadcast(&store->changed);
    pthread_mutex_unlock(&store->lock);
    disks_reap(store);
}

void store_tune(struct store *store, const struct store_tuning *tuning)
{
    pthread_mutex_lock(&store->tuning_lock);
    retune(store, tuning);
    pthread_mutex_unlock(&store->tuning_lock);
}

int store_set_policy(struct store *store, const char *name, struct error *err)
{
    if (policy_check_name(name, err) < 0)
        return -1;
    pthread_mutex_lock(&store->tuning_lock);
    struct store_tuning tuning = store->tuning;
    tuning.policy = name;
    retune(store, &tuning);
    pthread_mutex_unlock(&store->tuning_lock);
    return 0;
}

void store_resize(struct store *store, uint64_t capacity_bytes)
{
    pthread_mutex_lock(&store->tuning_lock);
    struct store_tuning tuning = store->tuning;
    tuning.capacity_bytes = capacity_bytes;
    retune(store, &tuning);
    pthread_mutex_unlock(&store->tuning_lock);
}

/* Whether a helper still holds a blob. The commit that is to come holds one reference. */
static bool has_work_in_hand(const struct store *store)
{
    list_for_each(blob, &store->busy_blobs, struct blob, link)
        if (blob->references > list_is_linked(&blob->unsaved_link))
            return true;
    return store->is_merger_due;
}

void store_interrupt(struct store *store)
{
    store->is_interrupted = true;
}

void store_close(struct store *store)
{
    enum { POLL_MS = 2 };

    store_interrupt(store);
    pthread_mutex_lock(&store->lock);
    store->is_closing = true;
    pthread_cond_broadcast(&store->changed);
    pthread_cond_signal(&store->janitor_bell);
    pthread_cond_signal(&store->herald_bell);
    pthread_mutex_unlock(&store->lock);
    pthread_join(store->herald, NULL);
    pthread_join(store->scrubber, NULL);
    pthread_join(store->janitor, NULL);

    pthread_mutex_lock(&store->lock);
    while (has_work_in_hand(store))
        thread_wait_until(&store->changed, &store->lock, clock_monotonic_ms() + POLL_MS);
    pthread_mutex_unlock(&store->lock);
    for (size_t i = 0; i < store->disk_count; i++)
        commit_disk(&store->disks[i]);
    daily_commit(store);
    lessons_save(store);

    pthread_mutex_lock(&store->lock);
    list_for_each(blob, &store->busy_blobs, struct blob, link)
        commit_forget_blob(blob);
    blob_close_idle(store, 0);
    pthread_mutex_unlock(&store->lock);
    destroy(store);
}

struct store_stats store_stats(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    struct store_stats stats = store->stats;
    stats.capacity_bytes = store->tuning.capacity_bytes;
    stats.pins = store->pins.count;
    stats.is_loading = store->is_loading;
    pthread_mutex_unlock(&store->lock);
    return stats;
}
