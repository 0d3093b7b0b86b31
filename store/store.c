/* Opening, tuning and closing the store. */
#include <strings.h>
#include <sys/resource.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/thread.h"
#include "store/disks.h"
#include "store/tasks/tasks.h"

enum { MAX_HELPERS = 8, MAX_IDLE_BLOBS = 4096, LOAD_WAIT_MS = 200 };

static struct store *allocate(void)
{
    struct store *store = xcalloc(1, sizeof *store);
    struct rlimit descriptors = {0};

    pthread_mutex_init(&store->lock, NULL);
    pthread_mutex_init(&store->tuning_lock, NULL);
    pthread_mutex_init(&store->observers_lock, NULL);
    pthread_mutex_init(&store->loading.rows_lock, NULL);
    for (size_t i = 0; i < SHARDS; i++)
        pthread_mutex_init(&store->shards[i].lock, NULL);
    pthread_cond_init(&store->changed, NULL);
    pthread_cond_init(&store->closing, NULL);
    pthread_cond_init(&store->notices_queued, NULL);
    list_init(&store->observers);
    list_init(&store->busy_blobs);
    list_init(&store->idle_blobs);
    chunk_supply_init(&store->chunks);
    store->entry_slab.item_bytes = sizeof(struct entry);
    store->name_slab.item_bytes = sizeof(struct name);
    store->helpers = pool_create("store", MAX_HELPERS);
    store->merger.work = merge_run;
    store->trim = trim_run;
    store->quotas.counter.work = quotas_recount;
    quotas_init(store);
    getrlimit(RLIMIT_NOFILE, &descriptors);
    store->max_idle = MIN(descriptors.rlim_cur / 8, MAX_IDLE_BLOBS);
    store->notifier = thread_start("store-events", notifier_run, store);
    store->monitor = thread_start("store-monitor", monitor_run, store);
    return store;
}

static void destroy(struct store *store)
{
    pool_destroy(store->helpers);
    store_lock(store);
    store->is_monitor_done = true;
    pthread_cond_signal(&store->closing);
    store_unlock(store);
    pthread_join(store->monitor, NULL);
    disks_free(store);
    table_for_each(link, &store->splits)
        split_free(store, container_of(link, struct split, by_id), NULL);
    table_free(&store->splits);
    policy_destroy(store->policy);
    pins_free(store);
    quotas_free(store);
    load_forget_settled(store);
    buffer_for_each(request, &store->daily.requests, struct daily_request)
        record_put(request->record);
    buffer_free(&store->daily.requests);
    buffer_free(&store->daily.wanted);
    for (size_t i = 0; i < SHARDS; i++) {
        table_free(&store->shards[i].entries);
        table_free(&store->shards[i].names);
        table_free(&store->shards[i].records);
    }
    slab_free(&store->entry_slab);
    slab_free(&store->name_slab);
    chunk_supply_free(&store->chunks);
    free(store);
}

struct store *store_open(const struct store_disk disks[], size_t count,
                         const struct store_tuning *tuning, struct error *err)
{
    struct store *store = allocate();
    struct policy *none;

    store_lock(store);
    store->tuning = *tuning;
    store->capacity_bytes = tuning->capacity_bytes;
    int rc = room_set_policy(store, tuning->policy, &none, err);
    daily_start(store);
    store_unlock(store);
    if (rc < 0 || disks_open(store, disks, count, err) < 0) {
        store_close(store);
        return NULL;
    }

    int64_t deadline_ms = clock_monotonic_ms() + LOAD_WAIT_MS;
    store_lock(store);
    while (!store->stats.index_commits &&
           thread_wait_until(&store->changed, &store->lock, deadline_ms))
        continue;
    store_unlock(store);
    return store;
}

static void enrol(struct store *store, const struct usage_row *row)
{
    struct entry *entry = catalog_entry(store, row->id);

    if (entry)
        charge_enrol(store, entry);
}

static void collect_usage(UNUSED struct store *store, struct entry *entry, void *rows)
{
    struct usage_row row = {.id = entry_id(entry), .last_used = entry->last_used};

    buffer_add(rows, &row, sizeof row);
}

/* Called with the tuning lock, without which the store's tuning does not change, and lets go of it.
 */
static void retune(struct store *store, const struct store_tuning *tuning)
{
    struct policy *old_policy = NULL;
    struct buffer rows = {0};
    struct error err;

    store_lock(store);
    bool is_new_policy = strcasecmp(tuning->policy, store->tuning.policy) != 0 ||
                         tuning->threshold_bytes != store->tuning.threshold_bytes;
    bool needs_measuring = tuning->min_free_bytes != store->tuning.min_free_bytes;
    uint64_t evictions = store->stats.evictions;
    store->tuning = *tuning;
    store->tuning.policy = store->stats.policy;
    if (is_new_policy && room_set_policy(store, tuning->policy, &old_policy, &err) == 0) {
        daily_start(store);
        catalog_scan(store, collect_usage, &rows);
    }
    store_unlock(store);
    policy_destroy(old_policy);
    policy_state_refill(store, &rows, enrol);
    buffer_free(&rows);
    pthread_mutex_unlock(&store->tuning_lock);

    if (needs_measuring && !store->loading.disk_count)
        commit_flush(store);
    store_lock(store);
    room_enforce(store);
    bool has_evicted = store->stats.evictions != evictions;
    pthread_cond_broadcast(&store->changed);
    store_unlock(store);
    store_for_each_disk(disk, store)
        if (has_evicted)
            trash_await(disk);
}

void store_tune(struct store *store, const struct store_tuning *tuning)
{
    pthread_mutex_lock(&store->tuning_lock);
    retune(store, tuning);
}

int store_set_policy(struct store *store, const char *name, struct error *err)
{
    if (policy_check_name(name, err) < 0)
        return -1;
    pthread_mutex_lock(&store->tuning_lock);
    struct store_tuning tuning = store->tuning;
    tuning.policy = name;
    retune(store, &tuning);
    return 0;
}

void store_resize(struct store *store, uint64_t capacity_bytes)
{
    pthread_mutex_lock(&store->tuning_lock);
    struct store_tuning tuning = store->tuning;
    tuning.capacity_bytes = capacity_bytes;
    retune(store, &tuning);
}

void store_interrupt(struct store *store)
{
    store->is_interrupted = true;
}

void store_close(struct store *store)
{
    store_interrupt(store);
    store_lock(store);
    store->is_closing = true;
    pthread_cond_broadcast(&store->changed);
    pthread_cond_signal(&store->notices_queued);
    store_unlock(store);
    pthread_join(store->notifier, NULL);
    if (disks_finish(store))
        destroy(store);
}

struct store_stats store_stats(struct store *store)
{
    store_lock(store);
    struct store_stats stats = store->stats;
    stats.capacity_bytes = store->tuning.capacity_bytes;
    stats.pins = store->pins.count;
    store_unlock(store);
    store_for_each_disk(disk, store)
        stats.disk_errors += disk->errors;
    return stats;
}
