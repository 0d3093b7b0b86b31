/* A reader as its own loop sees it. It sends only what is verified and in the page cache; a helper
 * of the disk's sees to both. */
#include "base/alloc.h"
#include "base/clock.h"
#include "store/tasks/tasks.h"
#include "store/writer.h"

enum {
    PIECE_BYTES = MiB(4),
    CLEARANCE_MS = 20,      /* after which the rest of a piece is looked at again */
    CHECK_LIFE_MS = 1000,   /* for how long what a helper has read is taken to be in memory */
    FRESH_BYTES = MiB(8),   /* and so is this much of what a writer has just saved */
    BYPASS_BYTES = MiB(32), /* are fetched again before a silent disk is given another try */
};

struct blob_reader *blob_reader_open(const struct record *record, uint64_t start, uint64_t end,
                                     const struct policy_access *access, struct loop *loop,
                                     struct task *wake)
{
    struct blob_reader *reader = xcalloc(1, sizeof *reader);
    struct blob *blob = record->blob;
    bool may_be_passing = !blob->defers_requests;

    reader->blob = blob;
    reader->record = record_acquire(record);
    reader->start = reader->offset = start;
    reader->end = end;
    reader->loop = loop;
    reader->wake = wake;
    pthread_mutex_lock(&blob->lock);
    list_push_back(&blob->readers, &reader->link);
    pthread_mutex_unlock(&blob->lock);
    reader->download = download_begin(blob, start, end, access);
    if (access && may_be_passing) {
        blob_lock_both(blob);
        writer_retry_admission(blob, start, end);
        blob_unlock_both(blob);
    }
    return reader;
}

void blob_reader_expect(struct blob_reader *reader, const struct policy_access *part)
{
    pthread_mutex_lock(&reader->blob->lock);
    reader->last_end = MAX(reader->last_end, part->offset + part->bytes);
    pthread_mutex_unlock(&reader->blob->lock);
    download_add_part(reader->download, part);
}

void blob_reader_set_patient(struct blob_reader *reader)
{
    pthread_mutex_lock(&reader->blob->lock);
    reader->is_patient = true;
    pthread_mutex_unlock(&reader->blob->lock);
}

static void free_reader(struct blob_reader *reader)
{
    record_release(&reader->record);
    free(reader);
}

void blob_reader_close(struct blob_reader **reader)
{
    struct blob_reader *closing = *reader;

    *reader = NULL;
    if (!closing)
        return;
    struct blob *blob = closing->blob;

    download_end(closing->download, MAX(closing->offset, closing->cleared.end));
    pthread_mutex_lock(&blob->lock);
    loop_cancel_task(closing->loop, closing->wake);
    list_remove(&closing->link);
    chunk_release(blob->chunks, &closing->chunk);
    claim_tidy(blob);
    closing->is_closed = true;
    bool is_ours = !closing->is_checking;
    pthread_mutex_unlock(&blob->lock);
    if (is_ours)
        free_reader(closing);
}

static void check(struct lane_job *job)
{
    struct blob_reader *reader = container_of(job, struct blob_reader, job);
    struct blob *blob = reader->blob;

    pthread_mutex_lock(&blob->file_lock);
    check_range(blob, reader->checked.start, reader->checked.end, reader->checked.depth);
    pthread_mutex_unlock(&blob->file_lock);

    pthread_mutex_lock(&blob->lock);
    bool is_ours = reader->is_closed;
    reader->is_checking = false;
    reader->checked.until_ms = clock_monotonic_ms() + CHECK_LIFE_MS;
    if (!is_ours)
        loop_post(reader->loop, reader->wake);
    pthread_mutex_unlock(&blob->lock);
    if (is_ours)
        free_reader(reader);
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

/* For bytes that cannot be had from the disk. */
static struct piece writer_piece(struct blob_reader *reader)
{
    const struct blob_writer *writer = claim_reaching(reader->blob, reader->offset);

    if (writer && writer->target != TARGET_DISK)
        return memory_piece(reader, writer);
    if (writer)
        return (struct piece){.kind = PIECE_WAIT};
    bool is_lost = reader->offset >= reader->lost_start && reader->offset < reader->lost_end;
    return (struct piece){.kind = is_lost || !claim_is_allowed(reader->record) ? PIECE_LOST
                                                                               : PIECE_ABSENT};
}

/* For bytes on a silent disk. If they cannot be fetched again, a reader that has yet to begin had
 * better begin elsewhere, and any other can only wait. */
static struct piece bypass_piece(struct blob_reader *reader)
{
    if (reader->offset >= reader->bypass_end)
        reader->bypass_end = block_floor(reader->offset) + BYPASS_BYTES;
    struct piece piece = writer_piece(reader);
    if (piece.kind == PIECE_LOST && reader->has_read)
        piece.kind = PIECE_WAIT;
    return piece;
}

static struct piece start_check(struct blob_reader *reader, uint64_t end)
{
    struct lane *reads = &reader->blob->disk->reads;

    if (reads->is_stalled)
        return bypass_piece(reader);
    reader->checked.start = reader->offset;
    reader->checked.end = end;
    reader->checked.depth = reader->is_suspicious ? CHECK_ALL : CHECK_COLD;
    reader->is_suspicious = false;
    reader->is_checking = true;
    reader->job.work = check;
    lane_submit(reads, &reader->job);
    return (struct piece){.kind = PIECE_WAIT};
}

static bool is_just_checked(const struct blob_reader *reader, uint64_t end)
{
    return reader->offset == reader->checked.start && end <= reader->checked.end &&
           loop_now_ms(reader->loop) < reader->checked.until_ms;
}

static bool is_just_saved(const struct blob_reader *reader, uint64_t end)
{
    list_for_each(writer, &reader->blob->writers, struct blob_writer, link)
        if (end <= writer->saved && reader->offset >= writer->start &&
            writer->target == TARGET_DISK && writer->saved - reader->offset <= FRESH_BYTES)
            return true;
    return false;
}

/* Whether the file is as we left it, and the range in the page cache. Lets go of the blob's lock to
 * ask the kernel. A file system that will not say what is cached may block in fstat() too, so only
 * a helper's word counts there. */
static bool is_ready(const struct blob_reader *reader, uint64_t end)
{
    struct blob *blob = reader->blob;
    struct disk *disk = blob->disk;
    bool is_checked = is_just_checked(reader, end), was_changing = blob->is_changing;
    bool is_fresh = is_checked || is_just_saved(reader, end);
    uint32_t before = blob->stamp;
    unsigned epoch = blob->epoch;
    int fd = blob->fd;

    if (fd < 0 || file_check_is_overdue(blob, loop_now_ms(reader->loop)))
        return false;
    if (disk->hides_warmth)
        return is_checked;
    pthread_mutex_unlock(&blob->lock);
    bool is_warm = is_fresh || file_is_warm(disk, fd, reader->offset, end);
    uint32_t stamp = is_warm && !was_changing ? file_stamp(fd) : 0;
    pthread_mutex_lock(&blob->lock);
    bool is_unchanged =
        was_changing || blob->is_changing || (stamp && (stamp == before || stamp == blob->stamp));
    return is_warm && is_unchanged && epoch == blob->epoch && !record_is_void(reader->record);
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
    uint64_t unverified = map_next_unverified(&blob->map, block_at(reader->offset), blocks_in(end));
    uint64_t good_end = map_sum(&blob->map, unverified) ? MIN(block_start(unverified), end) : end;

    if (good_end <= reader->offset || reader->is_suspicious || !is_ready(reader, good_end))
        return start_check(reader, end);
    reader->checked.end = 0;
    reader->cleared.start = reader->offset;
    reader->cleared.end = good_end;
    reader->cleared.epoch = blob->epoch;
    reader->cleared.until_ms = loop_now_ms(reader->loop) + CLEARANCE_MS;
    return cleared_piece(reader);
}

/* Where the bytes on disk that follow `offset` end, at `limit` at the latest. */
static uint64_t end_on_disk(const struct blob *blob, uint64_t offset, uint64_t limit)
{
    uint64_t end = block_start(map_next_absent(&blob->map, block_at(offset), blocks_in(limit)));

    return MIN(limit, end < limit ? claim_tail_end(blob, end) : end);
}

static bool is_bypassing(struct blob_reader *reader)
{
    if (!reader->is_checking && reader->offset >= reader->bypass_end)
        return false;
    if (reader->blob->disk->reads.is_stalled)
        return true;
    const struct blob_writer *writer = claim_reaching(reader->blob, reader->offset);
    if (reader->offset < reader->bypass_end && writer && writer->target == TARGET_WINDOW)
        return true;
    reader->bypass_end = 0;
    return false;
}

static struct piece next_piece(struct blob_reader *reader)
{
    struct blob *blob = reader->blob;
    uint64_t offset = reader->offset;

    if (offset >= reader->end)
        return (struct piece){.kind = PIECE_END};
    if (record_is_void(reader->record))
        return (struct piece){.kind = PIECE_LOST};
    if (is_bypassing(reader))
        return bypass_piece(reader);
    if (reader->is_checking)
        return (struct piece){.kind = PIECE_WAIT};
    if (offset >= reader->cleared.start && offset < reader->cleared.end &&
        reader->cleared.epoch == blob->epoch &&
        loop_now_ms(reader->loop) < reader->cleared.until_ms)
        return cleared_piece(reader);

    uint64_t limit = offset + MIN(reader->end - offset, PIECE_BYTES - offset % STORE_BLOCK_BYTES);
    uint64_t end = end_on_disk(blob, offset, limit);
    return end > offset ? file_piece(reader, end) : writer_piece(reader);
}

struct piece blob_read(struct blob_reader *reader, uint64_t offset, uint64_t end)
{
    struct blob *blob = reader->blob;

    pthread_mutex_lock(&blob->lock);
    chunk_release(blob->chunks, &reader->chunk);
    reader->offset = offset;
    reader->end = MIN(end, blob->length);
    struct piece piece = next_piece(reader);
    reader->is_waiting = piece.kind == PIECE_WAIT;
    reader->has_read |= piece.kind == PIECE_FILE || piece.kind == PIECE_MEMORY;
    reader->is_at_gap = piece.kind == PIECE_ABSENT || (reader->is_at_gap && reader->is_waiting);
    claim_tidy(blob);
    pthread_mutex_unlock(&blob->lock);
    return piece;
}

void blob_reader_distrust(struct blob_reader *reader)
{
    reader->is_suspicious = true;
    reader->cleared.until_ms = 0;
}
