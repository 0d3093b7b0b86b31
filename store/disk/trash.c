/* One thread for each disk deletes files and closes descriptors, either of which can take seconds.
 * It takes the latest first, for that is what a waiting writer has just evicted. */
#include <unistd.h>

#include "base/clock.h"
#include "base/thread.h"
#include "store/disk/disk.h"

/* A writer waits for no more files than this, and for none that is this large: space is then freed
 * faster than the writer takes it. */
enum { MAX_AWAITED_FILES = 32, LARGE_FILE_BYTES = MiB(256) };

static void enqueue(struct trash *trash, const struct deletion *deletion)
{
    buffer_add(&trash->queue, deletion, sizeof *deletion);
    trash->bytes += deletion->bytes;
    trash->count++;
    pthread_cond_broadcast(&trash->changed);
}

static struct deletion take_latest(struct trash *trash)
{
    size_t rest = trash->queue.length - sizeof(struct deletion);
    struct deletion deletion = *(struct deletion *)(void *)(trash->queue.data + rest);

    buffer_truncate(&trash->queue, rest);
    if (!rest)
        buffer_free(&trash->queue);
    if (trash->is_paused && deletion.id) {
        buffer_add(&trash->postponed, &(struct deletion){deletion.id, -1, deletion.bytes},
                   sizeof deletion);
        deletion.id = 0;
    }
    return deletion;
}

static void *run(void *argument)
{
    struct disk *disk = argument;
    struct trash *trash = &disk->trash;

    pthread_mutex_lock(&trash->lock);
    while (trash->queue.length || !trash->is_closing) {
        if (!trash->queue.length) {
            pthread_cond_wait(&trash->changed, &trash->lock);
            continue;
        }
        struct deletion deletion = take_latest(trash);
        trash->current_bytes = deletion.bytes;
        pthread_cond_broadcast(&trash->changed);
        pthread_mutex_unlock(&trash->lock);
        if (deletion.id)
            disk_delete_file(disk, deletion.id);
        if (deletion.fd >= 0)
            close(deletion.fd);
        pthread_mutex_lock(&trash->lock);
        trash->current_bytes = 0;
        trash->deleted_bytes += deletion.bytes;
        trash->deleted_count++;
        trash->bytes -= deletion.bytes;
        trash->count--;
        pthread_cond_broadcast(&trash->changed);
    }
    pthread_mutex_unlock(&trash->lock);
    return NULL;
}

void trash_start(struct disk *disk)
{
    pthread_mutex_init(&disk->trash.lock, NULL);
    pthread_cond_init(&disk->trash.changed, NULL);
    disk->trash.thread = thread_start("disk-delete", run, disk);
}

void trash_stop(struct disk *disk)
{
    struct trash *trash = &disk->trash;

    pthread_mutex_lock(&trash->lock);
    trash->is_closing = true;
    pthread_cond_broadcast(&trash->changed);
    pthread_mutex_unlock(&trash->lock);
    pthread_join(trash->thread, NULL);
    buffer_free(&trash->postponed);
}

void trash_add(struct disk *disk, struct deletion deletion)
{
    pthread_mutex_lock(&disk->trash.lock);
    enqueue(&disk->trash, &deletion);
    pthread_mutex_unlock(&disk->trash.lock);
}

void trash_await_room(struct disk *disk, uint64_t bytes)
{
    struct trash *trash = &disk->trash;

    pthread_mutex_lock(&trash->lock);
    uint64_t first_byte = trash->deleted_bytes, first_file = trash->deleted_count;
    while (trash->count && trash->deleted_bytes - first_byte < bytes &&
           trash->deleted_count - first_file < MAX_AWAITED_FILES &&
           trash->current_bytes < LARGE_FILE_BYTES)
        pthread_cond_wait(&trash->changed, &trash->lock);
    pthread_mutex_unlock(&trash->lock);
}

void trash_await(struct disk *disk)
{
    struct trash *trash = &disk->trash;

    pthread_mutex_lock(&trash->lock);
    while (trash->count && !disk->reads.is_stalled && !disk->writes.is_stalled)
        thread_wait_until(&trash->changed, &trash->lock, clock_monotonic_ms() + LANE_TICK_MS);
    pthread_mutex_unlock(&trash->lock);
}

void trash_set_paused(struct disk *disk, bool is_paused)
{
    struct trash *trash = &disk->trash;

    pthread_mutex_lock(&trash->lock);
    trash->is_paused = is_paused;
    if (!is_paused) {
        buffer_for_each(deletion, &trash->postponed, struct deletion)
            enqueue(trash, deletion);
        buffer_free(&trash->postponed);
    }
    pthread_mutex_unlock(&trash->lock);
}

void trash_forget(struct disk *disk)
{
    struct trash *trash = &disk->trash;

    pthread_mutex_lock(&trash->lock);
    while (trash->queue.length)
        pthread_cond_wait(&trash->changed, &trash->lock);
    buffer_free(&trash->postponed);
    pthread_mutex_unlock(&trash->lock);
}
