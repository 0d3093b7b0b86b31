/* Taking evicted segments out of a file. A hole reads as zeros, so none is made where a reader may
 * be about to send, or a writer has its tail: such a segment is put back into the policy. */
#include <errno.h>
#include <stdlib.h>

#include "store/tasks/tasks.h"

static bool overlap(uint64_t start, uint64_t end, uint64_t number)
{
    return start < (number + 1) * SEGMENT_BYTES && number * SEGMENT_BYTES < end;
}

/* Both locks. */
static bool is_in_use(const struct blob *blob, uint64_t number)
{
    list_for_each(reader, &blob->readers, struct blob_reader, link)
        if (overlap(reader->offset, reader->end, number))
            return true;
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        if (overlap(writer->saved, writer->saved + 1, number))
            return true;
    return false;
}

/* All three locks. */
static void remove_blocks(struct blob *blob, uint64_t number)
{
    uint64_t limit = (number + 1) * MAP_PAGE_BLOCKS;

    for (uint64_t block = number * MAP_PAGE_BLOCKS;
         (block = map_next_present(&blob->map, block, limit)) < limit;)
        map_set(&blob->map, block, 0);
    blob->epoch++;
    blob->losses++;
    blob->has_digest = false;
    blob_note_blocks(blob);
    journal_hurry(blob->disk);
}

/* Under the file lock. Returns the numbers of the segments that are now to become holes. */
static struct buffer take_evicted(struct blob *blob)
{
    struct buffer numbers = {0};

    blob_lock_both(blob);
    struct split *split = split_of(blob->store, blob->entry);
    if (split) {
        buffer_for_each(evicted, &split->evicted, struct evicted_segment) {
            if (is_in_use(blob, evicted->number) || blob->disk->state == DISK_HANDED_OVER) {
                split_restore(split, evicted->number, 0);
            } else if (!segments_charge(&split->segments, evicted->number)) {
                remove_blocks(blob, evicted->number);
                buffer_add(&numbers, &evicted->number, sizeof evicted->number);
            }
        }
        buffer_free(&split->evicted);
        charge_follow_split(blob->store, split);
    }
    blob_unlock_both(blob);
    return numbers;
}

/* What another process prevents is tried again with the next eviction. On a file system that has no
 * holes, the whole file must go. */
static void punch(struct blob *blob, uint64_t number)
{
    struct store *store = blob->store;

    if (file_punch(blob, number * SEGMENT_BYTES, SEGMENT_BYTES) == 0)
        return;
    bool is_postponed = errno == EAGAIN;

    store_lock(store);
    struct split *split = split_of(store, blob->entry);
    if (split && is_postponed)
        buffer_add(&split->evicted, &(struct evicted_segment){.number = number},
                   sizeof(struct evicted_segment));
    else if (blob->entry)
        catalog_drop(store, blob->entry);
    store_unlock(store);
}

void trim_run(struct lane_job *job)
{
    struct trim *trim = container_of(job, struct trim, job);
    struct store *store = trim->store;

    store_lock(store);
    struct split *split = split_of(store, catalog_entry(store, trim->id));
    if (split)
        split->is_trim_due = false;
    store_unlock(store);

    struct blob *blob = split ? blob_open(store, trim->id) : NULL;
    free(trim);
    if (!blob)
        return;
    pthread_mutex_lock(&blob->file_lock);
    check_stamp(blob);
    struct buffer numbers = take_evicted(blob);
    buffer_for_each(number, &numbers, uint64_t)
        punch(blob, *number);
    pthread_mutex_unlock(&blob->file_lock);
    buffer_free(&numbers);
    blob_release(&blob);
}
