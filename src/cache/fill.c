#include "cache/fill.h"

#include <string.h>

#include "base/alloc.h"
#include "base/message.h"
#include "rules/ruling.h"
#include "store/blob.h"

enum { LOOKS_PER_GRACE = 4 };

struct fill {
    struct activity activity;
    struct cache *cache;
    struct loop *loop;
    struct config *config;
    const struct record *record;
    struct blob_writer *writer; /* NULL once there is nothing left to write */

    struct fetch *fetch;
    struct fetch_receiver receiver;
    bool is_marked; /* as matching its digest */

    struct task wake;
    struct timer grace;
    unsigned looks_unwanted;

    bool is_paced; /* unless a client is reading */
    struct timer pace;
};

static void end(struct fill *fill, enum writer_outcome outcome)
{
    fetch_close(&fill->fetch);
    if (fill->writer)
        blob_writer_close(&fill->writer, outcome);
    loop_cancel_task(fill->loop, &fill->wake);
    loop_cancel_timer(fill->loop, &fill->grace);
    loop_cancel_timer(fill->loop, &fill->pace);
    list_remove(&fill->activity.link);
    record_release(&fill->record);
    config_release(&fill->config);
    free(fill);
}

static void cancel(struct activity *activity)
{
    end(container_of(activity, struct fill, activity), WRITER_LEFT);
}

static struct span rest_of_claim(struct fetch_receiver *receiver)
{
    struct blob_writer *writer = container_of(receiver, struct fill, receiver)->writer;

    return writer ? (struct span){blob_writer_position(writer), blob_writer_end(writer)}
                  : (struct span){0};
}

/* An origin that only sends from the first byte passes every later gap on its way. */
static void finish_claim(struct fill *fill)
{
    uint64_t position = blob_writer_position(fill->writer),
             length = blob_length(fill->record->blob);
    struct blob_writer *next = NULL;

    if (fill->fetch->is_whole_file && position < length)
        next = blob_writer_open(fill->record, position, length, fill->loop, &fill->wake);
    blob_writer_close(&fill->writer, WRITER_LEFT);
    fill->writer = next;
    loop_post(fill->loop, &fill->wake);
}

static void pace_again(struct timer *timer)
{
    struct fill *fill = container_of(timer, struct fill, pace);

    loop_post(fill->loop, &fill->wake);
}

/* Accounts for bytes that have arrived, and returns whether the pace allows more. */
static bool keep_pace(struct fill *fill, size_t bytes)
{
    if (!fill->is_paced || blob_has_eager_reader(fill->record->blob) ||
        cache_pace(fill->cache, fill->config->background_bytes_per_second, bytes))
        return true;
    loop_set_timer(fill->loop, &fill->pace, PACER_TICK_MS);
    return false;
}

/* Before the file is complete, so that none of its readers hashes it again. */
static void mark_if_verified(struct fill *fill)
{
    if (!fill->fetch->is_verified || fill->is_marked)
        return;

    struct stored stored = {.record = record_acquire(fill->record)};

    fill->is_marked = true;
    if (response_decode(stored.record->meta, stored.record->meta_bytes, &stored.response)) {
        stored.response.matches_checksum = true;
        stored_amend(&stored);
    }
    stored_release(&stored);
}

static bool take_bytes(struct fetch_receiver *receiver, uint64_t offset, const char *data,
                       size_t bytes)
{
    struct fill *fill = container_of(receiver, struct fill, receiver);
    enum writer_appetite appetite = WRITER_HUNGRY;

    mark_if_verified(fill);
    while (fill->writer && blob_writer_position(fill->writer) < offset + bytes) {
        size_t skipped = blob_writer_position(fill->writer) - offset;

        appetite = blob_write(fill->writer, data + skipped, bytes - skipped);
        if (appetite != WRITER_DONE)
            break;
        finish_claim(fill);
    }
    return keep_pace(fill, bytes) && appetite != WRITER_FULL;
}

/* A guess that the policy refused is not worth the grace period's bytes. */
static bool is_pointless(const struct fill *fill)
{
    return fill->is_paced && blob_fate(fill->record->blob) != BLOB_KEPT &&
           !blob_writer_is_awaited(fill->writer);
}

static void take_failure(struct fill *fill)
{
    const struct fetch *fetch = fill->fetch;
    const char *url = fetch->plan.url.text;

    if (fetch->fault == FAULT_WRONG_DIGEST)
        message("%.*s is not kept: %s", (int)strcspn(url, "?"), url, fetch->failure.text);
    if (fetch->fault == FAULT_OTHER_FILE || fetch->fault == FAULT_WRONG_DIGEST)
        cache_forget(fill->cache, fill->record);
    /* After a refusal, another client's request may fare better. */
    end(fill, fetch->fault == FAULT_REFUSED || fetch->failure_status == 403 ? WRITER_LEFT
                                                                            : WRITER_FAILED);
}

static void advance(struct task *task)
{
    struct fill *fill = container_of(task, struct fill, wake);

    if (fill->fetch->ignores_ranges)
        blob_set_sequential(fill->record->blob);
    if (fill->writer && blob_writer_appetite(fill->writer) == WRITER_DONE)
        finish_claim(fill);
    mark_if_verified(fill);

    if (!fill->writer || is_pointless(fill))
        end(fill, WRITER_LEFT);
    else if (fill->fetch->state == FETCH_FAILED)
        take_failure(fill);
    else if (fill->fetch->state == FETCH_COMPLETE)
        end(fill, WRITER_FINISHED);
    else if (blob_writer_appetite(fill->writer) == WRITER_HUNGRY && keep_pace(fill, 0))
        fetch_resume(fill->fetch);
}

static void wind_grace(struct fill *fill)
{
    loop_set_timer(fill->loop, &fill->grace, fill->config->fill_grace_ms / LOOKS_PER_GRACE + 10);
}

static void check_readers(struct timer *timer)
{
    struct fill *fill = container_of(timer, struct fill, grace);

    if (fill->writer && blob_writer_is_awaited(fill->writer))
        fill->looks_unwanted = 0;
    if (fill->looks_unwanted++ > LOOKS_PER_GRACE)
        end(fill, WRITER_LEFT);
    else
        wind_grace(fill);
}

static struct fill *create(const struct transaction *transaction)
{
    struct fill *fill = xmalloc(sizeof *fill);

    *fill = (struct fill){
        .activity.cancel = cancel,
        .cache = transaction->cache,
        .loop = transaction_loop(transaction),
        .config = config_acquire(transaction->config),
        .receiver = {rest_of_claim, take_bytes, &fill->wake},
        .wake.run = advance,
        .grace.expired = check_readers,
        .is_paced = transaction_can_wait(transaction),
        .pace.expired = pace_again,
    };
    loop_add_activity(fill->loop, &fill->activity);
    wind_grace(fill);
    return fill;
}

static struct known_file file_of(const struct fill *fill, const struct transaction *transaction)
{
    return (struct known_file){
        .rule = transaction->rule,
        .version = fill->record->version,
        .if_range = ruled_if_range(transaction->rule, &transaction->stored.response.fields),
        .length = blob_length(fill->record->blob),
        .is_shared = true,
    };
}

const struct record *fill_publish(struct transaction *transaction, const struct store_offer *offer,
                                  struct fetch **fetch, const struct content *content,
                                  struct span *claim)
{
    struct fill *fill = create(transaction);
    const struct record *record =
        blob_publish(fill->cache->store, offer, fill->loop, &fill->wake, &fill->writer);

    fill->record = record_acquire(record);
    fill->fetch = *fetch;
    *fetch = NULL;
    *claim = rest_of_claim(&fill->receiver);
    if (!fill->writer) {
        end(fill, WRITER_LEFT);
        return record;
    }

    struct known_file file = file_of(fill, transaction);
    bool is_file = transaction->stored.response.status == 200;

    fetch_divert(fill->fetch, &file, content, &fill->receiver,
                 is_file ? &transaction->digest : NULL);
    if (fill->fetch->ignores_ranges)
        blob_set_sequential(record->blob);
    return record;
}

bool fill_gap(struct transaction *transaction, const struct fetch_plan *plan, struct span wanted,
              struct span *claim)
{
    if (!transaction->stored.record->version)
        return false;
    struct fill *fill = create(transaction);

    fill->record = record_acquire(transaction->stored.record);
    fill->writer =
        blob_writer_open(fill->record, wanted.start, wanted.end, fill->loop, &fill->wake);
    if (!fill->writer) {
        end(fill, WRITER_LEFT);
        return false;
    }
    *claim = rest_of_claim(&fill->receiver);

    /* The stored bytes before the claim do not go by, so only a whole claim can be hashed. */
    struct known_file file = file_of(fill, transaction);
    bool is_whole = claim->start == 0 && claim->end == file.length;

    fill->fetch = fetch_start_part(transaction->upstream, fill->config, plan_copy(plan), &file,
                                   &fill->receiver, is_whole ? &transaction->digest : NULL);
    return true;
}
