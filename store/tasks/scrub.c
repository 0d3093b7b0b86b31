/* A thread of low priority for each disk verifies the blocks that nobody has asked for lately. The
 * disks share the rate. */
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/thread.h"
#include "store/tasks/tasks.h"

enum {
    STEP_BYTES = MiB(1),
    FILE_COST_BYTES = KiB(64), /* what opening a file counts for, against the rate */
    PASS_INTERVAL_MS = 3600 * 1000,
};

struct scrub {
    struct store *store;
    struct disk *disk;
    double due_ms;
};

static void lower_priority(void)
{
    enum { WHO_PROCESS = 1, BEST_EFFORT_LOWEST = 2 << 13 | 7 }; /* ioprio_set(2) */

    setpriority(PRIO_PROCESS, (id_t)gettid(), 10);
    syscall(SYS_ioprio_set, WHO_PROCESS, 0, BEST_EFFORT_LOWEST);
}

/* Under the store lock. In bytes a second; 0 while the disk is to be left alone. */
static double rate_of(const struct disk *disk)
{
    const struct store *store = disk->store;
    unsigned sharers = 1;

    if (disk->state != DISK_SERVING || store->loading.disk_count || disk->reads.is_stalled ||
        disk->writes.is_stalled)
        return 0;
    store_for_each_disk(other, store)
        sharers += other != disk && other->state == DISK_SERVING;
    return (double)store->tuning.scrub_bytes_per_second / sharers;
}

/* Waits until `bytes` more are within the rate. False if the store is closing. */
static bool pay(struct scrub *scrub, uint64_t bytes)
{
    struct store *store = scrub->store;
    double rate = 0;

    store_lock(store);
    while (!store->is_closing && (rate = rate_of(scrub->disk)) == 0)
        pthread_cond_wait(&store->changed, &store->lock);
    if (rate > 0)
        scrub->due_ms =
            MAX(scrub->due_ms, (double)clock_monotonic_ms() - 100) + 1000.0 * (double)bytes / rate;
    while (!store->is_closing && (int64_t)scrub->due_ms > clock_monotonic_ms())
        thread_wait_until(&store->changed, &store->lock, (int64_t)scrub->due_ms);
    bool goes_on = !store->is_closing;
    store_unlock(store);
    return goes_on;
}

static bool is_due(struct store *store, uint64_t id)
{
    store_lock(store);
    const struct entry *entry = catalog_entry(store, id);
    bool due = entry && (entry->is_open || !entry->closed.stamp ||
                         clock_monotonic_ms() / 1000 > entry->closed.checked_at + SECONDS_PER_DAY);
    store_unlock(store);
    return due;
}

static bool scrub_blob(struct scrub *scrub, uint64_t id)
{
    if (!is_due(scrub->store, id))
        return true;
    bool goes_on = pay(scrub, FILE_COST_BYTES);
    struct blob *blob = goes_on ? blob_open(scrub->store, id) : NULL;

    for (uint64_t offset = 0; blob && goes_on && offset < blob->length;) {
        uint64_t bytes = check_onward(blob, &offset, STEP_BYTES, CHECK_UNVERIFIED);

        goes_on = pay(scrub, bytes);
    }
    if (blob) { /* a restart may have cut a merge short */
        store_lock(scrub->store);
        journal_merge_candidate(scrub->store, (struct merge_candidate){id, blob_fingerprint(blob)});
        store_unlock(scrub->store);
    }
    blob_release(&blob);
    return goes_on;
}

static void collect_id(void *ids, const struct blob_row *blob, UNUSED const struct name_row *name)
{
    buffer_add(ids, &blob->usage.id, sizeof blob->usage.id);
}

static bool scrub_everything(struct scrub *scrub)
{
    struct buffer ids = {0};
    struct index_visitor visitor = {.name = collect_id, .context = &ids};
    uint64_t cursor = 0;
    bool goes_on = true;
    struct error err;

    do {
        if (index_read_onward(scrub->disk->index, &cursor, &visitor, &err) < 0)
            cursor = 0;
        buffer_for_each(id, &ids, uint64_t)
            goes_on = goes_on && scrub_blob(scrub, *id);
        goes_on = goes_on && pay(scrub, FILE_COST_BYTES);
        buffer_free(&ids);
    } while (goes_on && cursor);
    return goes_on;
}

void *scrub_run(void *argument)
{
    struct disk *disk = argument;
    struct scrub scrub = {.store = disk->store, .disk = disk};

    lower_priority();
    while (pay(&scrub, 0) && scrub_everything(&scrub))
        scrub.due_ms = (double)(clock_monotonic_ms() + PASS_INTERVAL_MS);
    return NULL;
}
