#include "base/alloc.h"
#include "base/clock.h"
#include "store/claim.h"

enum {
    PIECE_BYTES = MiB(4),
    CLEARANCE_MS = 20,    /* after which the rest of a piece is looked at again */
    FRESH_BYTES = MiB(8), /* so much of what a writer has just saved is taken to be in memory */
};

struct linking {
    struct job job;
    struct blob *blob;
};

static void link_late(struct job *job)
{
    struct linking *linking = container_of(job, struct linking, job);

    pthread_mutex_lock(&linking->blob->file_lock);
    file_link(linking->blob);
    pthread_mutex_unlock(&linking->blob->file_lock);
    blob_release(&linking->blob);
    free(linking);
}

/* Another request may change the policy's mind, or find room where there was none. */
static void retry_admission(struct blob *blob)
{
    uint64_t bytes = blob_present_bytes(blob);

    if (!blob->entry || blob->entry->is_kept || blob->length == STORE_LENGTH_UNKNOWN)
        return;
    list_for_each(writer, &blob->writers, struct blob_writer, link) {
        if (writer->route != ROUTE_DISK)
            return;
        if (writer->saved < writer->end)
            bytes += writer->end - block_floor(writer->saved);
    }
    if (!bytes || !budget_admit(blob, bytes))
        return;
    struct linking *linking = xcalloc(1, sizeof *linking);
    linking->job.work = link_late;
    linking->blob = blob_acquire(blob);
    pool_submit(blob->store->helpers, &linking->job, NULL);
}

struct blob_reader *blob_reader_open(const struct record *record, uint64_t start, uint64_t end,
                                     const struct policy_access *access, struct loop *loop,
                                     struct task *wake)
{
    struct blob_reader *reader = xcalloc(1, sizeof *reader);
    struct blob *blob = record->blob;

    reader->blob = blob;
    reader->record = record_acquire(record);
    reader->offset = reader->first_offset = start;
    reader->end = end;
    reader->loop = loop;
    reader->wake = wake;

    blob_lock_both(blob);
    list_push_back(&blob->readers, &reader->link);
    budget_add_user(blob);
    if (access) {
        budget_hit(blob, access);
        retry_admission(blob);
    }
    reader->access = blob->access;
    blob_unlock_both(blob);
    return reader;
}

void blob_reader_set_patient(struct blob_reader *reader)
{
    pthread_mutex_lock(&reader->blob->lock);
    reader->is_patient = true;
    pthread_mutex_unlock(&reader->blob->lock);
}

bool blob_has_eager_reader(struct blob *blob)
{
    bool found = false;

    pthread_mutex_lock(&blob->lock);
    list_for_each(reader, &blob->readers, struct blob_reader, link)
        found |= !reader->is_patient;
    pthread_mutex_unlock(&blob->lock);
    return found;
}

static void free_reader(struct blob_reader *reader)
{
    record_release(&reader->record);
    free(reader);
}

/* The reader's request as the policy should see it now that it is over. */
static struct policy_access closing_access(const struct blob_reader *reader)
{
    struct policy_access access = reader->access;
    uint64_t reached = MAX(reader->offset, reader->cleared.end);

    access.time = clock_unix_seconds();
    if (access.time > reader->access.time && reached > reader->first_offset)
        access.bandwidth =
            (double)(reached - reader->first_offset) / (access.time - reader->access.time);
    return access;
}

void blob_reader_close(struct blob_reader **reader)
{
    struct blob_reader *closing = *reader;

    *reader = NULL;
    if (!closing)
        return;
    struct blob *blob = closing->blob;
    struct policy_access access = closing_access(closing);

    blob_lock_both(blob);
    loop_cancel_task(closing->loop, closing->wake);
    list_remove(&closing->link);
    chunk_release(&blob->store->chunks, &closing->chunk);
    claim_tidy(blob);
    budget_end_download(blob, &access);
    budget_remove_user(blob);
    closing->is_closed = true;
    bool is_ours = !closing->is_checking;
    blob_unlock_both(blob);
    if (is_ours)
        free_reader(closing);
}

static void check(struct job *job)
{
    struct blob_reader *reader = container_of(job, struct blob_reader, job);
    struct blob *blob = reader->blob;

    pthread_mutex_lock(&blob->file_lock);
    file_check(blob, reader->checked.start, reader->checked.end, reader->checked.depth);
    pthread_mutex_unlock(&blob->file_lock);

    pthread_mutex_lock(&blob->lock);
    bool is_ours = reader->is_closed;
    reader->is_checking = false;
    if (!is_ours)
        loop_post(reader->loop, reader->wake);
    pthread_mutex_unlock(&blob->lock);
    if (is_ours)
        free_reader(reader);
}

static struct piece start_check(struct blob_reader *reader, uint64_t end)
{
    reader->checked.start = reader->offset;
    reader->checked.end = end;
    reader->checked.depth = reader->is_suspicious ? CHECK_ALL : CHECK_COLD;
    reader->is_suspicious = false;
    reader->is_checking = true;
    reader->job.work = check;
    pool_submit(reader->blob->store->helpers, &reader->job, NULL);
    return (struct piece){.kind = PIECE_WAIT};
}

/* Whether a range has just been read or written, so that there is no need to ask the kernel. */
static bool is_fresh(const struct blob_reader *reader, uint64_t end)
{
    if (reader->offset == reader->checked.start && end <= reader->checked.end)
        return true;
    list_for_each(writer, &reader->blob->writers, struct blob_writer, link)
        if (end <= writer->saved && reader->offset >= writer->start &&
            writer->saved - reader->offset <= FRESH_BYTES)
            return true;
    return false;
}

static struct piece cleared_piece(const struct blob_reader *reader)
{
    return (struct piece){.kind = PIECE_FILE,
                          .bytes = MIN(reader->cleared.end, reader->end) - reader->offset,
                          .fd = reader->blob->fd};
}

/* For bytes that are on disk from the reader's offset up to `end`. */
static struct piece file_piece(struct blob_reader *reader, uint64_t end)
{
    struct blob *blob = reader->blob;
    int64_t now_ms = loop_now_ms(reader->loop);
    uint64_t unverified = map_next_unverified(&blob->map, block_at(reader->offset), blocks_in(end));
    uint64_t good_end = map_sum(&blob->map, unverified) ? MIN(block_start(unverified), end) : end;

    if (good_end <= reader->offset || reader->is_suspicious ||
        !file_seems_unchanged(blob, now_ms) ||
        !(is_fresh(reader, good_end) || file_is_warm(blob, reader->offset, good_end)))
        return start_check(reader, end);
    reader->checked.end = 0;
    reader->cleared.start = reader->offset;
    reader->cleared.end = good_end;
    reader->cleared.epoch = blob->epoch;
    reader->cleared.until_ms = now_ms + CLEARANCE_MS;
    return cleared_piece(reader);
}

/* Where the bytes on disk that follow `offset` end, at `limit` at the latest. */
static uint64_t end_on_disk(const struct blob *blob, uint64_t offset, uint64_t limit)
{
    uint64_t end = block_start(map_next_absent(&blob->map, block_at(offset), blocks_in(limit)));

    return MIN(limit, end < limit ? claim_tail_end(blob, end) : end);
}

static struct piece memory_piece(struct blob_reader *reader, const struct blob_writer *writer)
{
    list_for_each(chunk, &writer->chunks, struct chunk, link) {
        if (reader->offset >= chunk->end)
            continue;
        chunk->references++;
        reader->chunk = chunk;
        return (struct piece){.kind = PIECE_MEMORY,
                              .bytes = MIN(chunk->end, reader->end) - reader->offset,
                              .data = chunk->data + (reader->offset - chunk->start)};
    }
    return (struct piece){.kind = PIECE_WAIT};
}

static struct piece next_piece(struct blob_reader *reader)
{
    struct blob *blob = reader->blob;
    uint64_t offset = reader->offset;

    if (offset >= reader->end)
        return (struct piece){.kind = PIECE_END};
    if (record_is_void(reader->record))
        return (struct piece){.kind = PIECE_LOST};
    if (reader->is_checking)
        return (struct piece){.kind = PIECE_WAIT};
    if (offset >= reader->cleared.start && offset < reader->cleared.end &&
        reader->cleared.epoch == blob->epoch &&
        loop_now_ms(reader->loop) < reader->cleared.until_ms)
        return cleared_piece(reader);

    uint64_t limit = offset + MIN(reader->end - offset, PIECE_BYTES - offset % STORE_BLOCK_BYTES);
    uint64_t end = end_on_disk(blob, offset, limit);
    if (end > offset)
        return file_piece(reader, end);

    const struct blob_writer *writer = claim_reaching(blob, offset);
    if (writer && writer->route != ROUTE_DISK)
        return memory_piece(reader, writer);
    if (writer)
        return (struct piece){.kind = PIECE_WAIT};
    bool is_lost = offset >= reader->lost_start && offset < reader->lost_end;
    return (struct piece){.kind = is_lost || !claim_is_allowed(reader->record) ? PIECE_LOST
                                                                               : PIECE_ABSENT};
}

struct piece blob_read(struct blob_reader *reader, uint64_t offset, uint64_t end)
{
    struct blob *blob = reader->blob;

    pthread_mutex_lock(&blob->lock);
    chunk_release(&blob->store->chunks, &reader->chunk);
    reader->offset = offset;
    reader->end = MIN(end, blob->length);
    struct piece piece = next_piece(reader);
    reader->is_waiting = piece.kind == PIECE_WAIT && !reader->is_checking;
    claim_tidy(blob);
    pthread_mutex_unlock(&blob->lock);
    return piece;
}

void blob_reader_distrust(struct blob_reader *reader)
{
    reader->is_suspicious = true;
    reader->cleared.until_ms = 0;
}
