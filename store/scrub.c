/* A thread of low priority that verifies the blocks which nobody has asked for lately. */
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/thread.h"
#include "store/private.h"

enum {
    STEP_BYTES = MiB(1),
    FILE_COST_BYTES = KiB(64), /* what opening a file counts for, against the rate */
    PASS_INTERVAL_MS = 3600 * 1000,
};

struct scrub {
    struct store *store;
    double due_ms;
};

static void lower_priority(void)
{
    enum { WHO_PROCESS = 1, BEST_EFFORT_LOWEST = 2 << 13 | 7 }; /* ioprio_set(2) */

    setpriority(PRIO_PROCESS, (id_t)gettid(), 10);
    syscall(SYS_ioprio_set, WHO_PROCESS, 0, BEST_EFFORT_LOWEST);
}

/* Waits until `bytes` more are within the rate. False if the store is closing. */
static bool pay(struct scrub *scrub, uint64_t bytes)
{
    struct store *store = scrub->store;

    pthread_mutex_lock(&store->lock);
    while (!store->is_closing && (store->is_loading || !store->tuning.scrub_bytes_per_second))
        pthread_cond_wait(&store->changed, &store->lock);
    if (!store->is_closing)
        scrub->due_ms = MAX(scrub->due_ms, (double)clock_monotonic_ms() - 100) +
                        1000.0 * (double)bytes / (double)store->tuning.scrub_bytes_per_second;
    while (!store->is_closing &&
           thread_wait_until(&store->changed, &store->lock, (int64_t)scrub->due_ms))
        continue;
    bool goes_on = !store->is_closing;
    pthread_mutex_unlock(&store->lock);
    return goes_on;
}

static bool is_due(struct store *store, uint64_t id)
{
    pthread_mutex_lock(&store->lock);
    const struct entry *entry = catalog_entry(store, id);
    bool due = entry && (entry->is_open || !entry->closed.stamp ||
                         clock_monotonic_ms() / 1000 > entry->closed.checked_at + SECONDS_PER_DAY);
    pthread_mutex_unlock(&store->lock);
    return due;
}

static bool scrub_blob(struct scrub *scrub, uint64_t id)
{
    if (!is_due(scrub->store, id))
        return true;
    bool goes_on = pay(scrub, FILE_COST_BYTES);
    struct blob *blob = goes_on ? blob_open(scrub->store, id) : NULL;

    for (uint64_t offset = 0; blob && goes_on && offset < blob->length;) {
        uint64_t bytes = file_check_onward(blob, &offset, STEP_BYTES, CHECK_UNVERIFIED);

        goes_on = pay(scrub, bytes);
    }
    if (blob) { /* a restart may have cut a merge short */
        pthread_mutex_lock(&scrub->store->lock);
        merge_consider(scrub->store, (struct likeness){id, blob_fingerprint(blob)});
        pthread_mutex_unlock(&scrub->store->lock);
    }
    blob_release(&blob);
    return goes_on;
}

static void collect_id(void *ids, const struct blob_row *blob, UNUSED const struct name_row *name)
{
    buffer_add(ids, &blob->usage.id, sizeof blob->usage.id);
}

/* Takes the disks in turn, a few files at a time. */
static bool scrub_everything(struct scrub *scrub)
{
    struct store *store = scrub->store;
    struct buffer ids = {0};
    struct index_visitor visitor = {.name = collect_id, .context = &ids};
    uint64_t cursors[MAX_DISKS] = {0};
    bool goes_on = true, has_more = true;
    struct error err;

    for (bool is_first = true; goes_on && has_more; is_first = false) {
        has_more = false;
        for (size_t i = 0; i < store->disk_count; i++)
            if (is_first || cursors[i])
                has_more |= !index_read_onward(store->disks[i].index, &cursors[i], &visitor, &err);
        buffer_for_each(id, &ids, uint64_t)
            goes_on = goes_on && scrub_blob(scrub, *id);
        goes_on = goes_on && pay(scrub, FILE_COST_BYTES);
        buffer_free(&ids);
    }
    return goes_on;
}

void *scrub_run(void *store)
{
    struct scrub scrub = {.store = store};

    lower_priority();
    while (pay(&scrub, 0) && scrub_everything(&scrub))
        scrub.due_ms = (double)(clock_monotonic_ms() + PASS_INTERVAL_MS);
    return NULL;
}
