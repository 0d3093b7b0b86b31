/* A helper's side of a writer: reserves room, then hashes and writes what has gathered in memory.
 * Readers learn of bytes in the same step as the map does, so that whoever has been sent the last
 * byte of a file finds it complete. */
#include "base/alloc.h"
#include "store/claim.h"

enum { BATCHES_PER_TURN = 4 /* and then other jobs go first */ };

struct batch {
    uint64_t start, end;
    struct iovec parts[BATCH_BYTES / CHUNK_BYTES + 1];
    int part_count;
    uint64_t sums[BATCH_BYTES / STORE_BLOCK_BYTES + 1]; /* of the blocks that it completes */
    size_t sum_count;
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
        batch->parts[batch->part_count++] =
            (struct iovec){chunk->data + (from - chunk->start), to - from};
    }
}

/* A kept blob reserves a long way ahead if it can, so that a fill which begins also ends. */
static bool reserve(struct blob_writer *writer, uint64_t end)
{
    struct blob *blob = writer->blob;

    if (end > writer->reserved && blob->entry && blob->entry->is_kept) {
        writer->reserved = writer->saved + budget_step_bytes(blob->store);
        if (budget_grow(blob, claim_charge_bytes(blob)))
            return true;
        writer->reserved = end;
    }
    writer->reserved = MAX(writer->reserved, end);
    return budget_grow(blob, claim_charge_bytes(blob));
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

static void stop_using(struct blob_writer *writer)
{
    if (writer->is_user)
        budget_remove_user(writer->blob);
    writer->is_user = false;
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
        stop_using(writer);
}

/* Takes and returns with all three locks. */
static void save_batch(struct blob_writer *writer)
{
    struct blob *blob = writer->blob;
    struct batch batch;

    gather(writer, &batch);
    bool is_saved = reserve(writer, batch.end);
    if (is_saved) {
        blob_unlock_both(blob);
        hash(writer, &batch);
        is_saved = file_write(blob, batch.parts, batch.part_count, batch.start) == 0;
        blob_lock_both(blob);
    }
    if (is_saved) {
        note_saved(writer, &batch);
    } else {
        writer->route = ROUTE_WINDOW;
        budget_shrink(blob, claim_charge_bytes(blob));
    }
    claim_wake_readers(blob);
    claim_tidy(blob);
}

/* Likewise. Only now that its length is known can a blob be offered to the policy. */
static void seal(struct blob_writer *writer)
{
    struct blob *blob = writer->blob;

    if (blob->entry && budget_admit(blob, writer->saved)) {
        blob_unlock_both(blob);
        file_link(blob);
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
    stop_using(writer);
    if (blob->is_one_shot && blob->entry)
        catalog_drop(blob->store, blob->entry);
    budget_shrink(blob, claim_charge_bytes(blob));
    claim_wake_readers(blob);
    claim_tidy(blob);
    return record;
}

static bool has_backlog(const struct blob_writer *writer)
{
    return writer->route == ROUTE_DISK && writer->saved < writer->due;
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
        if (writer->has_found_end && writer->route == ROUTE_DISK)
            seal(writer);
        ended = save_conclude(writer);
    }
    blob_unlock_both(blob);
    pthread_mutex_unlock(&blob->file_lock);
    record_release(&ended);
    record_release(&record);
    return has_more;
}

static void save(struct job *job)
{
    struct blob_writer *writer = container_of(job, struct blob_writer, job);

    for (int i = 0; i < BATCHES_PER_TURN; i++)
        if (!take_step(writer))
            return;
    pool_submit(writer->blob->store->helpers, job, NULL);
}

void save_start(struct blob_writer *writer, uint64_t due)
{
    writer->due = due;
    if (writer->is_saving)
        return;
    writer->is_saving = true;
    writer->job.work = save;
    pool_submit(writer->blob->store->helpers, &writer->job, NULL);
}
