/* A writer as its own loop sees it. tasks/save.c takes its bytes from here to the disk. */
#include "store/writer.h"

#include "base/alloc.h"
#include "store/tasks/tasks.h"

/* How long less than a batch waits for more. */
enum { GATHER_MS = 15, MAX_GATHER_MS = 100 };

static void announce(struct task *task)
{
    struct blob *blob = container_of(task, struct blob_writer, announce)->blob;

    pthread_mutex_lock(&blob->lock);
    claim_wake_readers(blob);
    pthread_mutex_unlock(&blob->lock);
}

static void flush(struct task *task)
{
    struct blob_writer *writer = container_of(task, struct blob_writer, flush);

    pthread_mutex_lock(&writer->blob->lock);
    if (writer->target == TARGET_DISK && writer->due < writer->position)
        save_start(writer, writer->position);
    pthread_mutex_unlock(&writer->blob->lock);
}

/* As a task, it comes after the reads that are due in this turn. */
static void end_gathering(struct timer *timer)
{
    struct blob_writer *writer = container_of(timer, struct blob_writer, gathering);

    loop_post(writer->loop, &writer->flush);
}

/* Each piece costs every reader a wake-up and a system call, so more readers get fewer pieces. */
static int64_t gather_ms(const struct blob *blob)
{
    int64_t ms = GATHER_MS;

    list_for_each(reader, &blob->readers, struct blob_reader, link)
        if (++ms == MAX_GATHER_MS)
            break;
    return ms;
}

/* Saves whole batches, and at once the bytes that no more can follow for now. The first bytes wait
 * only for those that have arrived with them. */
static void schedule_saving(struct blob_writer *writer, enum writer_appetite appetite)
{
    uint64_t due = writer->position - writer->position % BATCH_BYTES;

    if (appetite == WRITER_DONE || (appetite == WRITER_FULL && due <= writer->saved))
        due = writer->position;
    if (due > writer->due) {
        save_start(writer, due);
        loop_cancel_timer(writer->loop, &writer->gathering);
    }
    if (writer->due < writer->position && !writer->gathering.slot)
        loop_set_timer(writer->loop, &writer->gathering,
                       writer->due == writer->start ? 0 : gather_ms(writer->blob));
}

static enum target best_target(const struct blob *blob)
{
    return disk_takes_writes(blob->disk) ? TARGET_DISK : TARGET_WINDOW;
}

/* What the range lacks, or else what the writers are about to bring, if that is more. */
static uint64_t bytes_to_come(const struct blob *blob, uint64_t start, uint64_t end)
{
    uint64_t first = block_at(start), limit = blocks_in(MIN(end, blob->length));
    uint64_t gap = block_start(map_next_absent(&blob->map, MIN(first, limit), limit));
    uint64_t stop = MIN(block_start(limit), blob->length), claimed = 0;

    list_for_each(writer, &blob->writers, struct blob_writer, link)
        if (writer->target == TARGET_DISK && writer->saved < writer->end)
            claimed += writer->end - block_floor(writer->saved);
    return MIN(MAX(stop - MIN(stop, gap), claimed), blob->length - blob_present_bytes(blob));
}

void writer_retry_admission(struct blob *blob, uint64_t start, uint64_t end)
{
    bool has_window = false;

    if (!blob->entry || blob->entry->is_kept || blob->length == STORE_LENGTH_UNKNOWN)
        return;
    blob->access.joins = false;
    list_for_each(writer, &blob->writers, struct blob_writer, link) {
        has_window |= writer->target != TARGET_DISK;
        blob->access.joins |= writer->is_open && writer->start < end && start < writer->end;
    }
    if (blob->is_one_shot && has_window) {
        budget_count_miss(blob);
        return;
    }
    uint64_t bytes =
        blob_present_bytes(blob) +
        admission_first_bytes(blob->store->capacity_bytes, bytes_to_come(blob, start, end));
    if (!bytes || !budget_admit(blob, bytes))
        return;
    claim_end_windows(blob);
    save_link(blob);
}

struct blob_writer *writer_create(const struct record *record, uint64_t start, uint64_t end,
                                  struct loop *loop, struct task *wake)
{
    struct blob *blob = record->blob;
    bool is_bypass = false;

    if (!claim_is_allowed(record))
        return NULL;
    if (blob->is_one_shot) {
        start = 0;
        end = blob->length;
    } else if (!(is_bypass = claim_take_bypass(blob, &start, &end)) &&
               !claim_take_gap(blob, &start, &end)) {
        return NULL;
    }
    if (blob->is_shared)
        catalog_take_over(record);

    struct blob_writer *writer = xcalloc(1, sizeof *writer);
    writer->blob = blob;
    writer->record = record_acquire(record);
    writer->start = writer->saved = writer->due = writer->position = writer->reserved = start;
    writer->end = end;
    writer->target = end == STORE_LENGTH_UNKNOWN && blob->min_length ? TARGET_UNDECIDED
                     : is_bypass                                     ? TARGET_WINDOW
                                                                     : best_target(blob);
    writer->user = (struct user){.range = {.start = start, .end = end}};
    writer->is_open = true;
    writer->loop = loop;
    writer->wake = wake;
    writer->announce.run = announce;
    writer->flush.run = flush;
    writer->gathering.expired = end_gathering;
    list_init(&writer->chunks);
    list_push_back(&blob->writers, &writer->link);
    blob->has_had_writer = true;
    charge_add_user(blob, &writer->user);
    return writer;
}

struct blob_writer *blob_writer_open(const struct record *record, uint64_t start, uint64_t end,
                                     struct loop *loop, struct task *wake)
{
    blob_lock_both(record->blob);
    struct blob_writer *writer = writer_create(record, start, end, loop, wake);
    blob_unlock_both(record->blob);
    return writer;
}

void blob_writer_limit_lead(struct blob_writer *writer, uint64_t min_lead_bytes)
{
    pthread_mutex_lock(&writer->blob->lock);
    writer->min_lead_bytes = min_lead_bytes;
    pthread_mutex_unlock(&writer->blob->lock);
}

uint64_t blob_writer_position(const struct blob_writer *writer)
{
    return writer->position;
}

uint64_t blob_writer_end(struct blob_writer *writer)
{
    pthread_mutex_lock(&writer->blob->lock);
    uint64_t end = writer->end;
    pthread_mutex_unlock(&writer->blob->lock);
    return end;
}

static void append(struct blob_writer *writer, const char *data, size_t bytes)
{
    while (bytes) {
        struct chunk *chunk = list_last(&writer->chunks, struct chunk, link);

        if (list_is_empty(&writer->chunks) || chunk->end - chunk->start == CHUNK_BYTES) {
            chunk = chunk_take(writer->blob->chunks, writer->position);
            list_push_back(&writer->chunks, &chunk->link);
        }
        size_t used = chunk->end - chunk->start, part = MIN(bytes, CHUNK_BYTES - used);
        memcpy(chunk->data + used, data, part);
        writer->position = chunk->end += part;
        data += part;
        bytes -= part;
    }
}

enum writer_appetite blob_write(struct blob_writer *writer, const void *data, size_t bytes)
{
    struct blob *blob = writer->blob;

    pthread_mutex_lock(&blob->lock);
    append(writer, data, MIN(bytes, writer->end - writer->position));
    if (writer->target == TARGET_UNDECIDED &&
        writer->position >= MIN(blob->min_length, claim_window_limit(blob)))
        writer->target = best_target(blob);
    if (writer->target == TARGET_WINDOW)
        claim_tidy(blob);
    enum writer_appetite appetite = claim_note_appetite(writer);
    if (writer->target == TARGET_DISK)
        schedule_saving(writer, appetite);
    else
        loop_post(writer->loop, &writer->announce);
    pthread_mutex_unlock(&blob->lock);
    return appetite;
}

enum writer_appetite blob_writer_appetite(struct blob_writer *writer)
{
    pthread_mutex_lock(&writer->blob->lock);
    enum writer_appetite appetite = claim_note_appetite(writer);
    pthread_mutex_unlock(&writer->blob->lock);
    return appetite;
}

bool blob_writer_is_awaited(struct blob_writer *writer)
{
    pthread_mutex_lock(&writer->blob->lock);
    bool is_awaited = claim_is_wanted(writer->blob, writer->position, writer->end);
    pthread_mutex_unlock(&writer->blob->lock);
    return is_awaited;
}

bool blob_writer_can_wait(struct blob_writer *writer)
{
    return blob_writer_is_awaited(writer) && !blob_has_eager_reader(writer->blob);
}

static void disappoint_readers(const struct blob_writer *writer)
{
    list_for_each(reader, &writer->blob->readers, struct blob_reader, link) {
        if (MAX(reader->offset, writer->position) < MIN(reader->end, writer->end)) {
            reader->lost_start = writer->position;
            reader->lost_end = writer->end;
        }
    }
}

void blob_writer_close(struct blob_writer **writer, enum writer_outcome outcome)
{
    struct blob_writer *closing = *writer;
    const struct record *record = NULL;

    *writer = NULL;
    if (!closing)
        return;
    struct blob *blob = closing->blob;
    blob_lock_both(blob);
    loop_cancel_task(closing->loop, closing->wake);
    loop_cancel_task(closing->loop, &closing->announce);
    loop_cancel_task(closing->loop, &closing->flush);
    loop_cancel_timer(closing->loop, &closing->gathering);
    if (outcome == WRITER_FAILED)
        disappoint_readers(closing);
    closing->has_found_end = outcome == WRITER_FINISHED && blob->length == STORE_LENGTH_UNKNOWN;
    bool is_useless = closing->has_found_end ? closing->position < blob->min_length
                                             : closing->position < closing->end;
    if (blob->is_one_shot && is_useless && blob->entry)
        catalog_drop(blob->store, blob->entry);
    closing->is_open = false;
    closing->end = closing->position;
    if (closing->target != TARGET_DISK)
        claim_leave_disk(closing);
    claim_wake_readers(blob);
    if (closing->target == TARGET_DISK &&
        (closing->saved < closing->position || closing->has_found_end))
        save_start(closing, closing->position);
    else if (!closing->is_saving)
        record = save_conclude(closing);
    blob_unlock_both(blob);
    record_release(&record);
}
