#include "cache/fill.h"

#include <string.h>

#include "base/alloc.h"
#include "base/message.h"
#include "rules/read_ahead.h"
#include "rules/ruling.h"
#include "store/blob.h"

enum { LOOKS_PER_GRACE = 4, QUIETING_MS = 250, MAX_PARALLEL_FILLS = 1024 /* of all requests */ };

struct fill {
    struct activity activity;
    struct cache *cache;
    struct loop *loop;
    struct config *config;
    char *name; /* for messages; the plan's URL may hold a credential */
    const struct record *record;
    struct blob_writer *writer; /* NULL once there is nothing left to write */
    struct blob_writer **later; /* of the further gaps that the same response brings */
    size_t later_count, next_later, later_capacity;
    bool is_open_ended;

    struct fill_group *group; /* or NULL */
    struct list link;
    bool is_parallel; /* it counts in the cache's `parallel_fills` */
    bool has_had_company;

    struct fetch *fetch;
    struct fetch_receiver receiver;
    bool is_marked; /* as matching its digest */

    struct task wake;
    struct timer grace;
    unsigned looks_unwanted;

    bool is_paced; /* unless a client is reading */
    struct timer pace;
};

static void leave_group(struct fill *fill)
{
    if (fill->group)
        fill->group->count--;
    fill->group = NULL;
    list_remove(&fill->link);
}

static void drop_later_claims(struct fill *fill)
{
    while (fill->later_count > fill->next_later)
        blob_writer_close(&fill->later[--fill->later_count], WRITER_LEFT);
}

static void end(struct fill *fill, enum writer_outcome outcome)
{
    fetch_close(&fill->fetch);
    if (fill->writer)
        blob_writer_close(&fill->writer, outcome);
    drop_later_claims(fill);
    free(fill->later);
    leave_group(fill);
    if (fill->is_parallel)
        fill->cache->parallel_fills--;
    loop_cancel_task(fill->loop, &fill->wake);
    loop_cancel_timer(fill->loop, &fill->grace);
    loop_cancel_timer(fill->loop, &fill->pace);
    list_remove(&fill->activity.link);
    record_release(&fill->record);
    config_release(&fill->config);
    free(fill->name);
    free(fill);
}

static void cancel(struct activity *activity)
{
    end(container_of(activity, struct fill, activity), WRITER_LEFT);
}

static struct span rest_of_claim(struct fetch_receiver *receiver)
{
    const struct fill *fill = container_of(receiver, struct fill, receiver);

    if (!fill->writer)
        return (struct span){0};
    return (struct span){blob_writer_position(fill->writer),
                         blob_writer_end(fill->next_later < fill->later_count
                                             ? fill->later[fill->later_count - 1]
                                             : fill->writer)};
}

static void use_writer(struct fill *fill, struct blob_writer *writer)
{
    fill->writer = writer;
    if (writer && fill->is_open_ended)
        blob_writer_limit_lead(writer, FIRST_READ_AHEAD_BYTES);
}

static struct blob_writer *open_writer(struct fill *fill, uint64_t start, uint64_t end)
{
    return start < end ? blob_writer_open(fill->record, start, end, fill->loop, &fill->wake) : NULL;
}

static struct blob_writer *next_writer(struct fill *fill)
{
    uint64_t position = blob_writer_position(fill->writer);

    if (fill->next_later < fill->later_count) {
        struct span next = {.start = blob_writer_position(fill->later[fill->next_later])};

        /* Unless another has taken over much of the present claim. */
        if (gaps_are_bridged((struct span){position, position}, next, SIZE_MAX))
            return fill->later[fill->next_later++];
        drop_later_claims(fill);
    }
    /* An origin that only sends from the first byte passes every later gap on its way. */
    return fill->fetch->is_whole_file ? open_writer(fill, position, blob_length(fill->record->blob))
                                      : NULL;
}

static void finish_claim(struct fill *fill)
{
    struct blob_writer *next = next_writer(fill);

    blob_writer_close(&fill->writer, WRITER_LEFT);
    use_writer(fill, next);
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

    if (fetch->fault == FAULT_WRONG_DIGEST)
        message("%s is not kept: %s", fill->name, fetch->failure.text);
    if (fetch->fault == FAULT_OTHER_FILE || fetch->fault == FAULT_WRONG_DIGEST)
        cache_forget(fill->cache, fill->record);
    /* After a refusal another client's request may fare better, and so may one that is alone. */
    bool is_worth_repeating = fetch->fault == FAULT_REFUSED || fetch->failure_status == 403 ||
                              (fetch->fault == FAULT_UNAVAILABLE && fill->has_had_company);
    end(fill, is_worth_repeating ? WRITER_LEFT : WRITER_FAILED);
}

/* An origin may limit a client's connections, or answer each with the whole file. Ends all of the
 * group's other fills but the oldest, and returns whether this is that one. */
static bool make_serial(struct fill *fill)
{
    struct fill_group *group = fill->group;

    if (!group)
        return true;
    const struct fill *oldest = list_first(&group->fills, struct fill, link);

    group->is_serial = true;
    if (fill->has_had_company)
        group->quiet_at_ms = loop_now_ms(fill->loop) + QUIETING_MS;
    list_for_each(other, &group->fills, struct fill, link)
        if (other != oldest && other != fill)
            end(other, WRITER_LEFT);
    return fill == oldest;
}

static void advance(struct task *task)
{
    struct fill *fill = container_of(task, struct fill, wake);

    if (fill->fetch->ignores_ranges)
        blob_set_sequential(fill->record->blob);
    if (fill->writer && blob_writer_appetite(fill->writer) == WRITER_DONE)
        finish_claim(fill);
    mark_if_verified(fill);

    if (fill->fetch->state == FETCH_FAILED)
        make_serial(fill);
    if (!fill->writer || is_pointless(fill) || (fill->fetch->ignores_ranges && !make_serial(fill)))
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

    if (fill->group || (fill->writer && blob_writer_is_awaited(fill->writer)))
        fill->looks_unwanted = 0;
    if (fill->looks_unwanted++ > LOOKS_PER_GRACE)
        end(fill, WRITER_LEFT);
    else
        wind_grace(fill);
}

/* A download that cannot be resumed had better not be held up. */
static bool is_open_ended(const struct transaction *transaction, const struct record *record)
{
    return transaction->purpose == PURPOSE_CLIENT && record->version &&
           ranges_are_open_ended(&transaction->ranges, blob_length(record->blob));
}

bool fill_is_open_ended(const struct transaction *transaction)
{
    return is_open_ended(transaction, transaction->stored.record);
}

static struct fill *create(const struct transaction *transaction)
{
    struct fill *fill = xmalloc(sizeof *fill);

    *fill = (struct fill){
        .activity.cancel = cancel,
        .cache = transaction->cache,
        .loop = transaction_loop(transaction),
        .config = config_acquire(transaction->config),
        .name =
            xstrndup(transaction->request.url.text, strcspn(transaction->request.url.text, "?")),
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
    fill->is_open_ended = is_open_ended(transaction, record);
    use_writer(fill, fill->writer);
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

void fill_group_init(struct fill_group *group, const struct transaction *transaction)
{
    const struct record *record = transaction->stored.record;

    *group = (struct fill_group){
        .cache = transaction->cache,
        .is_serial = transaction_can_wait(transaction) || !record->version ||
                     blob_length(record->blob) == LENGTH_UNKNOWN ||
                     blob_is_sequential(record->blob),
    };
    list_init(&group->fills);
}

void fill_group_free(struct fill_group *group)
{
    list_for_each(fill, &group->fills, struct fill, link)
        leave_group(fill);
}

bool fill_group_has_room(const struct fill_group *group)
{
    return !group->is_serial && group->count < MAX_PARALLEL_GAPS &&
           group->cache->parallel_fills < MAX_PARALLEL_FILLS;
}

static void join_group(struct fill *fill, struct fill_group *group)
{
    if (group->count++) {
        list_last(&group->fills, struct fill, link)->has_had_company = true;
        fill->has_had_company = fill->is_parallel = true;
        fill->cache->parallel_fills++;
    }
    fill->group = group;
    list_push_back(&group->fills, &fill->link);
}

static void claim_later_gaps(struct fill *fill, uint64_t end)
{
    for (struct blob_writer *last = fill->writer;
         (last = open_writer(fill, blob_writer_end(last), end));) {
        fill->later = xgrow(fill->later, &fill->later_capacity, fill->later_count + 1,
                            sizeof(struct blob_writer *));
        fill->later[fill->later_count++] = last;
    }
}

bool fill_gap(struct transaction *transaction, const struct fetch_plan *plan, struct span wanted,
              enum fill_scope scope, struct fill_group *group, struct span *claim)
{
    if (!transaction->stored.record->version)
        return false;
    struct fill *fill = create(transaction);

    fill->record = record_acquire(transaction->stored.record);
    fill->is_open_ended = fill_is_open_ended(transaction);
    use_writer(fill, open_writer(fill, wanted.start, wanted.end));
    if (!fill->writer) {
        end(fill, WRITER_LEFT);
        return false;
    }
    if (scope == FILL_EVERY_GAP)
        claim_later_gaps(fill, wanted.end);
    join_group(fill, group);
    *claim = rest_of_claim(&fill->receiver);

    /* The stored bytes before the claim do not go by, so only a whole claim can be hashed. */
    struct known_file file = file_of(fill, transaction);
    bool is_whole = claim->start == 0 && claim->end == file.length && !fill->later_count;

    fill->fetch = fetch_start_part(transaction->upstream, fill->config, plan_copy(plan), &file,
                                   &fill->receiver, is_whole ? &transaction->digest : NULL);
    return true;
}
