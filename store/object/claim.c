#include "store/object/claim.h"

#include "base/alloc.h"

enum {
    REACH_BYTES = MiB(2), /* a reader waits for a writer that is no further behind than this */
    BACKLOG_BYTES = 2 * BATCH_BYTES,
    BACKLOG_TOTAL_BYTES = MiB(24),
    WINDOW_BYTES = MiB(8),
    WINDOW_TOTAL_BYTES = MiB(32),
    MIN_BYTES = 2 * CHUNK_BYTES, /* of either, however much the others have */
};

bool claim_is_allowed(const struct record *record)
{
    if (record_is_void(record))
        return false;
    return record->blob->is_one_shot ? !record->blob->has_had_writer : record->version != NULL;
}

/* The first byte that can be had from a writer, now or later, rather than from the map. */
static uint64_t first_byte(const struct blob_writer *writer)
{
    const struct chunk *chunk = list_first(&writer->chunks, struct chunk, link);

    if (writer->target == TARGET_WINDOW)
        return chunk ? chunk->start : writer->position;
    return writer->record ? block_floor(writer->saved) : writer->saved;
}

static bool reaches(const struct blob_writer *writer, uint64_t offset)
{
    const struct blob *blob = writer->blob;

    if (offset < first_byte(writer))
        return false;
    /* A reader at the last byte so far must wait to learn whether it is the end. */
    if (writer->has_found_end && writer->record)
        return true;
    return offset < writer->end &&
           (blob->is_sequential || blob->is_one_shot || offset <= writer->position + REACH_BYTES);
}

struct blob_writer *claim_reaching(const struct blob *blob, uint64_t offset)
{
    struct blob_writer *best = NULL;

    list_for_each(writer, &blob->writers, struct blob_writer, link)
        if (reaches(writer, offset) && (!best || writer->position > best->position))
            best = writer;
    return best;
}

uint64_t claim_tail_end(const struct blob *blob, uint64_t offset)
{
    uint64_t end = offset;

    list_for_each(writer, &blob->writers, struct blob_writer, link)
        if (block_floor(writer->saved) == offset && !writer->is_tail_suspect &&
            writer->saved < blob->length)
            end = MAX(end, writer->saved);
    return end;
}

bool claim_take_gap(struct blob *blob, uint64_t *start, uint64_t *end)
{
    uint64_t at = *start, stop = MIN(*end, blob->length), limit = blocks_in(stop);

    for (;;) {
        at = MAX(at, block_start(map_next_absent(&blob->map, block_at(at), limit)));
        if (at >= stop)
            return false;
        const struct blob_writer *writer = claim_reaching(blob, at);
        if (!writer)
            break;
        at = writer->end;
    }
    at = block_floor(at);
    stop = MIN(block_start(map_next_present(&blob->map, block_at(at), limit)), blob->length);

    /* A window keeps nothing, so that it neither bounds another claim nor gives way to one. */
    list_for_each(writer, &blob->writers, struct blob_writer, link) {
        if (writer->target != TARGET_DISK || !writer->record)
            continue;
        if (first_byte(writer) > at)
            stop = MIN(stop, first_byte(writer));
        else if (writer->position <= at)
            writer->end = MIN(writer->end, at);
    }
    *start = at;
    *end = stop;
    claim_wake_readers(blob);
    return true;
}

/* The first claim that has anything from `offset` on, however far its writer has got. */
static const struct blob_writer *next_claim(const struct blob *blob, uint64_t offset)
{
    const struct blob_writer *next = NULL;

    list_for_each(writer, &blob->writers, struct blob_writer, link)
        if (writer->record && writer->end > offset && (!next || writer->start < next->start))
            next = writer;
    return next;
}

bool blob_next_gap(struct blob *blob, uint64_t limit, uint64_t *start, uint64_t *end)
{
    const struct blob_writer *claim = NULL;
    uint64_t at = block_floor(*start);

    pthread_mutex_lock(&blob->lock);
    limit = MIN(limit, blob->length);
    while (at < limit) {
        at = block_start(map_next_absent(&blob->map, block_at(at), blocks_in(limit)));
        if (!(claim = next_claim(blob, at)) || claim->start > at)
            break;
        at = block_ceiling(MIN(claim->end, limit));
    }
    if (at < limit) {
        uint64_t stop = MIN(MIN(*end, blob->length), claim ? claim->start : UINT64_MAX);

        *start = at;
        *end = MIN(block_start(map_next_present(&blob->map, block_at(at), blocks_in(stop))),
                   blob->length);
    }
    pthread_mutex_unlock(&blob->lock);
    return at < limit;
}

bool claim_take_bypass(struct blob *blob, uint64_t *start, uint64_t *end)
{
    list_for_each(reader, &blob->readers, struct blob_reader, link) {
        if (reader->offset == *start && *start < reader->bypass_end &&
            !claim_reaching(blob, *start)) {
            *start = block_floor(*start);
            *end = MIN(block_ceiling(MIN(*end, reader->bypass_end)), blob->length);
            return true;
        }
    }
    return false;
}

uint64_t claim_reserved_bytes(const struct blob *blob, uint64_t start, uint64_t end)
{
    uint64_t bytes = 0;

    list_for_each(writer, &blob->writers, struct blob_writer, link) {
        uint64_t from = MAX(block_floor(writer->saved), start);
        uint64_t to = MIN(MIN(writer->reserved, writer->end), end);

        if (writer->target == TARGET_DISK && writer->record && writer->saved < writer->end &&
            from < to)
            bytes += to - from;
    }
    return bytes;
}

uint64_t claim_charge_bytes(const struct blob *blob)
{
    return blob_present_bytes(blob) + claim_reserved_bytes(blob, 0, UINT64_MAX);
}

bool claim_is_wanted(const struct blob *blob, uint64_t start, uint64_t end)
{
    list_for_each(reader, &blob->readers, struct blob_reader, link)
        if (MAX(start, reader->offset) < MIN(end, reader->end))
            return true;
    return false;
}

uint64_t claim_window_limit(const struct blob *blob)
{
    return blob->chunks->bytes_in_use < WINDOW_TOTAL_BYTES ? WINDOW_BYTES : MIN_BYTES;
}

/* The offset of the reader that a window keeps up with: the fastest, unless one that falls behind
 * could not fetch for itself, or has just done so and would lose that too. */
static uint64_t pace(const struct blob_writer *writer)
{
    uint64_t slowest = writer->position, fastest = 0, limit = writer->position,
             first = first_byte(writer);
    bool has_reader = false;

    list_for_each(reader, &writer->blob->readers, struct blob_reader, link) {
        if (MAX(first, reader->offset) >= reader->end ||
            (reader->offset >= first && !reaches(writer, reader->offset)))
            continue;
        /* One that is still in the part that reached the disk will come to the window's start. */
        if (reader->offset < first && first > writer->saved)
            continue;
        slowest = MIN(slowest, reader->offset);
        fastest = MAX(fastest, reader->offset);
        if (reader->is_at_gap && reader->offset >= first)
            limit = MIN(limit, reader->offset);
        has_reader = true;
    }
    uint64_t offset = writer->blob->is_one_shot || !has_reader ? slowest : fastest;
    return MAX(first, MIN(offset, limit));
}

static bool is_too_far_ahead(const struct blob_writer *writer)
{
    if (!writer->min_lead_bytes || writer->position - writer->start < writer->min_lead_bytes)
        return false;
    list_for_each(reader, &writer->blob->readers, struct blob_reader, link) {
        uint64_t read_bytes = reader->offset - MIN(reader->start, reader->offset);

        if (reader->end > writer->position &&
            (reader->offset >= writer->position
                 ? reaches(writer, reader->offset)
                 : writer->position - reader->offset < MAX(writer->min_lead_bytes, read_bytes)))
            return false;
    }
    return true;
}

static enum writer_appetite appetite_of(const struct blob_writer *writer)
{
    const struct blob *blob = writer->blob;
    bool is_full = false;

    if (writer->position >= writer->end)
        return WRITER_DONE;
    /* Half of a window is for those who are a little behind. */
    if (writer->target == TARGET_WINDOW)
        is_full = writer->position - pace(writer) >= claim_window_limit(blob) / 2;
    if (writer->target == TARGET_DISK)
        is_full = writer->position - writer->saved >=
                  (blob->chunks->bytes_in_use < BACKLOG_TOTAL_BYTES ? BACKLOG_BYTES : MIN_BYTES);
    return is_full || is_too_far_ahead(writer) ? WRITER_FULL : WRITER_HUNGRY;
}

enum writer_appetite claim_note_appetite(struct blob_writer *writer)
{
    enum writer_appetite appetite = appetite_of(writer);

    if (writer->is_full && appetite != WRITER_FULL)
        loop_post(writer->loop, writer->wake);
    writer->is_full = appetite == WRITER_FULL;
    return appetite;
}

void claim_discard_before(struct blob_writer *writer, uint64_t offset)
{
    list_for_each(chunk, &writer->chunks, struct chunk, link) {
        if (chunk->end > offset)
            break;
        list_remove(&chunk->link);
        chunk_release(writer->blob->chunks, &chunk);
    }
}

void claim_wake_readers(struct blob *blob)
{
    list_for_each(reader, &blob->readers, struct blob_reader, link) {
        if (reader->is_waiting)
            loop_post(reader->loop, reader->wake);
        reader->is_waiting = false;
    }
}

void claim_free(struct blob_writer *writer)
{
    claim_discard_before(writer, UINT64_MAX);
    list_remove(&writer->link);
    XXH3_freeState(writer->tail_sum);
    free(writer);
}

static void slide(struct blob_writer *writer)
{
    struct blob *blob = writer->blob;
    uint64_t first = first_byte(writer), limit = claim_window_limit(blob);

    if (writer->position - first <= limit)
        return;
    claim_discard_before(writer, MIN(pace(writer), writer->position - limit));
    if (blob->is_one_shot && first_byte(writer) != first)
        blob->is_spent = true;
}

static bool is_expected(const struct blob_writer *writer)
{
    if (writer->target != TARGET_WINDOW || writer->blob->chunks->bytes_in_use >= WINDOW_TOTAL_BYTES)
        return false;
    list_for_each(reader, &writer->blob->readers, struct blob_reader, link)
        if (reader->offset < writer->position && writer->start < reader->last_end)
            return true;
    return false;
}

/* Whether a reader wants the tail or the window of a closed writer. */
static bool is_needed(const struct blob_writer *writer)
{
    if (is_expected(writer))
        return true;
    return (writer->target == TARGET_WINDOW || !blob_is_complete(writer->blob)) &&
           claim_is_wanted(writer->blob, block_floor(writer->saved), writer->position);
}

void claim_tidy(struct blob *blob)
{
    list_for_each(writer, &blob->writers, struct blob_writer, link) {
        if (writer->target == TARGET_WINDOW)
            slide(writer);
        if (writer->is_open && writer->is_full)
            claim_note_appetite(writer);
        /* What a one-shot writer brought stays for those who hold a record but have yet to read. */
        if (writer->is_open || blob->is_one_shot || is_needed(writer))
            continue;
        if (!writer->record)
            claim_free(writer);
        else if (writer->target == TARGET_WINDOW) /* its helper may be stuck on the disk */
            claim_discard_before(writer, UINT64_MAX);
    }
}

void claim_leave_disk(struct blob_writer *writer)
{
    struct blob *blob = writer->blob;

    writer->target = TARGET_WINDOW;
    if (writer->has_found_end)
        blob->length = writer->position;
    claim_wake_readers(blob);
}

void claim_end_windows(struct blob *blob)
{
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        if (writer->is_open && writer->target == TARGET_WINDOW && writer->record->version &&
            !blob->is_one_shot)
            writer->end = MIN(writer->end, block_ceiling(writer->position + 1));
}

void claim_suspect_tails(struct blob *blob)
{
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        writer->is_tail_suspect = writer->saved % STORE_BLOCK_BYTES != 0;
}
