/* A helper's side of a writer: reserves room, then hashes and writes what has gathered in memory.
 * Readers learn of bytes in the same step as the map does, so that whoever has been sent the last
 * byte of a file finds it complete. */
#include "base/alloc.h"
#include "store/tasks/tasks.h"

enum { BATCHES_PER_TURN = 4 /* and then other jobs go first */ };

struct batch {
    uint64_t start, end;
    struct chunk *chunks[BATCH_BYTES / CHUNK_BYTES + 1]; /* each with a reference */
    struct iovec parts[BATCH_BYTES / CHUNK_BYTES + 1];
    int part_count;
    uint64_t sums[BATCH_BYTES / STORE_BLOCK_BYTES + 1]; /* of the blocks that it completes */
    size_t sum_count;
};

struct linking {
    struct lane_job job;
    struct blob *blob;
};

static void gather(const struct blob_writer *writer, struct batch *batch)
{
    batch->start = writer->saved;
    batch->end = MIN(writer->due, writer->saved - writer->saved % BATCH_BYTES + BATCH_BYTES);
    batch->part_count = 0;
    batch->sum_count = 0;
    list_for_each(chunk, &writer->chunks, struct chunk, link) {
        uint64_t from = MAX(chunk->start, batch->start), to = MIN(chunk->end, batch->end);

        if (from >= to)
            break;
        chunk->references++;
        batch->chunks[batch->part_count] = chunk;
        batch->parts[batch->part_count++] =
            (struct iovec){chunk->data + (from - chunk->start), to - from};
    }
}

static uint64_t take_tail_sum(struct blob_writer *writer)
{
    return checksum_from_hash(XXH3_64bits_digest(writer->tail_sum));
}

static void hash(struct blob_writer *writer, struct batch *batch)
{
    uint64_t offset = batch->start, length = writer->blob->length;

    if (!writer->tail_sum && !(writer->tail_sum = XXH3_createState()))
        abort();
    for (int i = 0; i < batch->part_count; i++) {
        const char *data = batch->parts[i].iov_base;

        for (size_t left = batch->parts[i].iov_len; left;) {
            size_t bytes = MIN(left, STORE_BLOCK_BYTES - offset % STORE_BLOCK_BYTES);

            if (offset % STORE_BLOCK_BYTES == 0)
                XXH3_64bits_reset(writer->tail_sum);
            XXH3_64bits_update(writer->tail_sum, data, bytes);
            data += bytes;
            left -= bytes;
            offset += bytes;
            if (offset % STORE_BLOCK_BYTES == 0 || offset == length)
                batch->sums[batch->sum_count++] = take_tail_sum(writer);
        }
    }
}

static void add_block(struct blob_writer *writer, uint64_t block, uint64_t sum)
{
    struct blob *blob = writer->blob;

    if (blob->entry && blob->entry->is_speculative)
        blob->store->stats.bytes_ahead += block_bytes(block, blob->length);
    map_set(&blob->map, block, sum);
    if (!writer->is_tail_suspect)
        map_verify(&blob->map, block);
    writer->is_tail_suspect = false;
}

static void note_saved(struct blob_writer *writer, const struct batch *batch)
{
    for (size_t i = 0; i < batch->sum_count; i++)
        add_block(writer, block_at(batch->start) + i, batch->sums[i]);
    writer->saved = batch->end;
    claim_discard_before(writer, writer->saved);
    if (batch->sum_count)
        blob_note_blocks(writer->blob);
    if (writer->saved == writer->end && !writer->has_found_end)
        charge_remove_user(writer->blob, &writer->user);
}

/* Takes and returns with all three locks. Returns whether the bytes are on the disk. */
static bool write_batch(struct blob_writer *writer, struct batch *batch)
{
    struct blob *blob = writer->blob;
    uint64_t owed_bytes = MIN(room_owed_bytes(blob->disk), batch->end - batch->start);
    bool is_kept = blob_is_kept(blob);

    blob_unlock_both(blob);
    hash(writer, batch);
    if (owed_bytes)
        trash_await_room(blob->disk, owed_bytes);
    check_stamp(blob);
    int rc = file_write(blob, is_kept, batch->parts, batch->part_count, batch->start);
    blob_lock_both(blob);
    return rc == 0;
}

/* Likewise. If the disk takes too long, the writer goes on as a window meanwhile. */
static void save_batch(struct blob_writer *writer)
{
    struct blob *blob = writer->blob;
    struct batch batch;

    gather(writer, &batch);
    if (budget_reserve(writer, batch.end) && write_batch(writer, &batch) &&
        writer->target == TARGET_DISK) {
        note_saved(writer, &batch);
    } else {
        claim_leave_disk(writer);
        charge_shrink(blob, claim_charge_bytes(blob));
    }
    for (int i = 0; i < batch.part_count; i++)
        chunk_release(blob->chunks, &batch.chunks[i]);
    claim_wake_readers(blob);
    claim_tidy(blob);
}

/* Likewise. Gives the file of a kept blob its name, or else drops the entry. */
static void name_file(struct blob *blob)
{
    if (blob->fd < 0 || blob->is_linked || !blob_is_kept(blob))
        return;
    uint64_t owed_bytes = MIN(room_owed_bytes(blob->disk), blob_present_bytes(blob));

    blob_unlock_both(blob);
    trash_await_room(blob->disk, owed_bytes);
    check_stamp(blob);
    bool has_failed = blob->fd >= 0 && file_link(blob) < 0;
    blob_lock_both(blob);
    if (has_failed && blob->entry)
        catalog_drop(blob->store, blob->entry);
}

static void link_late(struct lane_job *job)
{
    struct linking *linking = container_of(job, struct linking, job);
    struct blob *blob = linking->blob;

    pthread_mutex_lock(&blob->file_lock);
    blob_lock_both(blob);
    name_file(blob);
    blob_unlock_both(blob);
    pthread_mutex_unlock(&blob->file_lock);
    blob_release(&blob);
    free(linking);
}

void save_link(struct blob *blob)
{
    struct linking *linking = xcalloc(1, sizeof *linking);

    linking->job.work = link_late;
    linking->blob = blob_acquire(blob);
    lane_submit(&blob->disk->writes, &linking->job);
}

/* With all three locks. Only now that its length is known can a blob be offered to the policy. */
static void seal(struct blob_writer *writer)
{
    struct blob *blob = writer->blob;

    if (blob->entry && budget_admit(blob, writer->saved)) {
        name_file(blob);
        blob_unlock_both(blob);
        file_trim(blob, writer->saved);
        blob_lock_both(blob);
    }
    blob->length = writer->saved;
    if (writer->saved % STORE_BLOCK_BYTES)
        add_block(writer, block_at(writer->saved), take_tail_sum(writer));
    blob_note_blocks(blob);
}

const struct record *save_conclude(struct blob_writer *writer)
{
    struct blob *blob = writer->blob;
    const struct record *record = writer->record;

    if (writer->has_found_end)
        blob->length = writer->position;
    writer->record = NULL;
    charge_remove_user(writer->blob, &writer->user);
    if (blob->is_one_shot && blob->entry)
        catalog_drop(blob->store, blob->entry);
    charge_shrink(blob, claim_charge_bytes(blob));
    claim_wake_readers(blob);
    claim_tidy(blob);
    return record;
}

static bool has_backlog(const struct blob_writer *writer)
{
    return writer->target == TARGET_DISK && writer->saved < writer->due;
}

/* Returns whether there is more to do. If not, the writer may be gone. */
static bool take_step(struct blob_writer *writer)
{
    struct blob *blob = writer->blob;
    const struct record *record = record_acquire(writer->record), *ended = NULL;

    pthread_mutex_lock(&blob->file_lock);
    blob_lock_both(blob);
    if (has_backlog(writer))
        save_batch(writer);
    bool has_more = writer->is_saving = has_backlog(writer);
    if (!has_more && !writer->is_open) {
        if (writer->has_found_end && writer->target == TARGET_DISK)
            seal(writer);
        ended = save_conclude(writer);
    }
    blob_unlock_both(blob);
    pthread_mutex_unlock(&blob->file_lock);
    record_release(&ended);
    record_release(&record);
    return has_more;
}

static void save(struct lane_job *job)
{
    struct blob_writer *writer = container_of(job, struct blob_writer, job);

    for (int i = 0; i < BATCHES_PER_TURN; i++)
        if (!take_step(writer))
            return;
    lane_submit(&writer->blob->disk->writes, job);
}

void save_start(struct blob_writer *writer, uint64_t due)
{
    writer->due = due;
    if (writer->is_saving)
        return;
    writer->is_saving = true;
    writer->job.work = save;
    lane_submit(&writer->blob->disk->writes, &writer->job);
}
