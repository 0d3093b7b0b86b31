/* A thread that never touches a disk, and so can tell when one hangs. It then lets the disk's
 * readers and writers go on without it. */
#include "base/clock.h"
#include "base/message.h"
#include "base/thread.h"
#include "store/tasks/tasks.h"

static bool is_stalled(const struct disk *disk)
{
    return disk->reads.is_stalled || disk->writes.is_stalled;
}

static void do_without_disk(struct blob *blob)
{
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        if (writer->target == TARGET_DISK && writer->record)
            claim_leave_disk(writer);
    charge_shrink(blob, claim_charge_bytes(blob));
    claim_wake_readers(blob);
    claim_tidy(blob);
}

static void return_to_disk(struct blob *blob)
{
    if (blob_is_kept(blob))
        claim_end_windows(blob);
    claim_wake_readers(blob);
}

static void visit_busy_blobs(const struct disk *disk, void (*visit)(struct blob *blob))
{
    store_lock(disk->store);
    list_for_each(blob, &disk->store->busy_blobs, struct blob, link) {
        if (blob->disk != disk)
            continue;
        pthread_mutex_lock(&blob->lock);
        visit(blob);
        pthread_mutex_unlock(&blob->lock);
    }
    store_unlock(disk->store);
}

void monitor_apply_health(const struct disk *disk)
{
    visit_busy_blobs(disk, is_stalled(disk) ? do_without_disk : return_to_disk);
}

static void watch(struct disk *disk, int64_t timeout_ms)
{
    bool was_stalled = is_stalled(disk);
    struct error err;

    lane_watch(&disk->reads, timeout_ms);
    lane_watch(&disk->writes, timeout_ms);
    if (is_stalled(disk) && !was_stalled) {
        error_set(&err, "%s is %s: lfcd does without it until it recovers", disk->path,
                  disk->reads.is_stalled ? "not answering" : "too slow to write to");
        disk_report(disk, &err, false);
    }
    if (is_stalled(disk) || was_stalled)
        monitor_apply_health(disk);
}

void *monitor_run(void *argument)
{
    struct store *store = argument;

    store_lock(store);
    while (!store->is_monitor_done) {
        if (thread_wait_until(&store->closing, &store->lock, clock_monotonic_ms() + LANE_TICK_MS))
            continue;
        store_for_each_disk(disk, store)
            if (atomic_exchange(&disk->lacks_descriptors, false))
                blob_close_idle(store, 0);
        int64_t timeout_ms = store->tuning.disk_timeout_ms;
        store_unlock(store);
        store_for_each_disk(disk, store)
            watch(disk, timeout_ms);
        store_lock(store); /* which applies the notes that hits have left */
    }
    store_unlock(store);
    return NULL;
}
