#include "proxy/fill.h"

#include <string.h>

#include "base/alloc.h"
#include "http/validator.h"
#include "proxy/background/background.h"
#include "proxy/background/pacer.h"
#include "proxy/errand.h"
#include "proxy/fetch.h"
#include "proxy/forward.h"
#include "proxy/gateway/intercept.h"
#include "rules/ruling.h"

/* Attempts in a row that bring nothing. The second follows at once; then the pause doubles. A
 * download that was under way is worth more patience, since its readers cannot start afresh. */
enum { MAX_FAILURES = 4, MAX_FAILURES_UNDER_WAY = 6, MAX_GARBLED_RANGES = 2 };
enum { FIRST_PAUSE_MS = 100, LOOKS_PER_GRACE = 4 };

struct fill {
    struct activity activity;
    struct worker *worker;
    struct config *config;
    const struct record *record;
    struct blob_writer *writer; /* NULL once there is nothing left to write */

    struct url url;
    struct fields fields;
    struct address client;
    bool poses_as_client;
    const struct rule *rule;
    bool is_routed;

    struct fetch *fetch; /* NULL between attempts */
    bool is_joined;      /* its head was accepted, and its body flows into the writer */
    bool is_whole_file;  /* its body, whatever was asked for */
    uint64_t offset;     /* of its next byte */
    bool was_under_way;
    unsigned failures, garbled_ranges;

    struct task wake;
    struct timer retry, grace;
    unsigned looks_unwanted;

    bool is_paced; /* unless a client is reading */
    struct timer pace;
};

static void end(struct fill *fill, enum writer_outcome outcome)
{
    struct loop *loop = fill->worker->loop;

    fetch_close(&fill->fetch);
    if (fill->writer)
        blob_writer_close(&fill->writer, outcome);
    loop_cancel_task(loop, &fill->wake);
    loop_cancel_timer(loop, &fill->retry);
    loop_cancel_timer(loop, &fill->grace);
    loop_cancel_timer(loop, &fill->pace);
    list_remove(&fill->activity.link);
    record_release(&fill->record);
    config_release(&fill->config);
    url_free(&fill->url);
    fields_free(&fill->fields);
    free(fill);
}

static void cancel(struct activity *activity)
{
    end(container_of(activity, struct fill, activity), WRITER_LEFT);
}

/* An origin that only sends from the first byte passes every later gap on its way. */
static void finish_claim(struct fill *fill)
{
    uint64_t position = blob_writer_position(fill->writer),
             length = blob_length(fill->record->blob);
    struct blob_writer *next = NULL;

    if (fill->is_whole_file && position < length)
        next = blob_writer_open(fill->record, position, length, fill->worker->loop, &fill->wake);
    blob_writer_close(&fill->writer, WRITER_LEFT);
    fill->writer = next;
    loop_post(fill->worker->loop, &fill->wake);
}

static void pace_again(struct timer *timer)
{
    struct fill *fill = container_of(timer, struct fill, pace);

    loop_post(fill->worker->loop, &fill->wake);
}

/* Accounts for bytes that have arrived, and returns whether the pace allows more. */
static bool keep_pace(struct fill *fill, size_t bytes)
{
    struct worker *worker = fill->worker;

    if (!fill->is_paced || blob_has_eager_reader(fill->record->blob) ||
        background_spend(worker->server->background, worker->config->background_bytes_per_second,
                         bytes))
        return true;
    loop_set_timer(worker->loop, &fill->pace, PACER_TICK_MS);
    return false;
}

/* A guess that the policy refused is not worth the grace period's bytes. */
static bool is_pointless(const struct fill *fill)
{
    return fill->is_paced && blob_fate(fill->record->blob) != BLOB_KEPT &&
           !blob_writer_is_awaited(fill->writer);
}

static bool take_bytes(void *context, const char *data, size_t bytes)
{
    struct fill *fill = context;
    enum writer_appetite appetite = WRITER_HUNGRY;
    uint64_t start = fill->offset;

    fill->offset += bytes;
    while (fill->writer && blob_writer_position(fill->writer) < fill->offset) {
        size_t skipped = blob_writer_position(fill->writer) - start;

        fill->failures = 0;
        appetite = blob_write(fill->writer, data + skipped, bytes - skipped);
        if (appetite != WRITER_DONE)
            break;
        finish_claim(fill);
    }
    return keep_pace(fill, bytes) && appetite != WRITER_FULL;
}

static bool shuns_ranges(const struct fill *fill)
{
    return fill->garbled_ranges >= MAX_GARBLED_RANGES;
}

static void join(struct fill *fill, const struct content *content)
{
    fill->is_joined = fill->was_under_way = true;
    fill->is_whole_file = fill->fetch->response.status != 206;
    fill->offset = content->span.start;
    if (!fill->is_whole_file)
        fill->garbled_ranges = 0;
    if (fill->is_whole_file &&
        (shuns_ranges(fill) || fields_get(fill->fetch->plan.fields, "Range")))
        blob_set_sequential(fill->record->blob);
    if (fill->record->version) /* it can be resumed, so a stall need not be sat out */
        fill->fetch->patience_ms = MIN(fill->fetch->patience_ms, fill->config->stall_timeout_ms);
    fetch_divert(fill->fetch, take_bytes, fill, &fill->wake);
}

static void ask(struct fill *fill)
{
    struct range range = {
        .span = {blob_writer_position(fill->writer), blob_writer_end(fill->writer)}};
    struct fetch_plan plan = {
        .method = "GET",
        .url = &fill->url,
        .fields = &fill->fields,
        .client = fill->client,
        .poses_as_client = fill->poses_as_client,
        .follows_redirects = fill->is_routed,
        .rule = fill->rule,
    };

    if (shuns_ranges(fill))
        fields_remove_each(&fill->fields, (const char *const[]){"Range", "If-Range", NULL});
    else
        fields_set(&fill->fields, "Range", range_format(range).text);
    fill->is_joined = false;
    fill->fetch = fetch_start(fill->worker, fill->config, &plan, &fill->wake);
}

static void retry_now(struct timer *timer)
{
    struct fill *fill = container_of(timer, struct fill, retry);

    if (blob_writer_appetite(fill->writer) == WRITER_DONE)
        end(fill, WRITER_LEFT);
    else
        ask(fill);
}

static void retry_later(struct fill *fill)
{
    fetch_close(&fill->fetch);
    if (!fill->record->version ||
        ++fill->failures > (fill->was_under_way ? MAX_FAILURES_UNDER_WAY : MAX_FAILURES)) {
        end(fill, WRITER_FAILED);
        return;
    }
    if (fill->is_joined)
        worker_count(fill->worker, COUNTER_FILLS_RESUMED, 1);
    loop_set_timer(fill->worker->loop, &fill->retry,
                   fill->failures > 1 ? FIRST_PAUSE_MS << (fill->failures - 2) : 0);
}

enum verdict {
    SAME_FILE,
    OTHER_FILE,
    NOT_FOR_THIS_CLIENT, /* another's request may fare better */
    TRY_AGAIN,
    GARBLED_RANGE,
    TOO_TERSE, /* to show its version, as an answer to If-Range may be (RFC 9110, section 15.3.7) */
};

static bool is_same_version(const struct fill *fill, const struct response *response)
{
    char *version = ruled_version(fill->rule, &response->fields);
    bool is_same = version && strcmp(version, fill->record->version) == 0;

    free(version);
    return is_same;
}

static bool may_be_terse(const struct fill *fill, const struct response *response)
{
    const char *asked = fields_get(&fill->fields, "If-Range");
    const char *named = validator_strong(&response->fields);

    return response->status == 206 && asked && (!named || strcmp(named, asked) == 0);
}

/* Of a response that has the right version. */
static enum verdict judge_content(const struct fill *fill, struct content *content)
{
    const struct response *response = &fill->fetch->response;
    uint64_t length = blob_length(fill->record->blob),
             position = blob_writer_position(fill->writer);

    if (!response_content(response, fill->fetch->body_bytes, content))
        return GARBLED_RANGE;
    if (content->length == LENGTH_UNKNOWN)
        return position == 0 || shuns_ranges(fill) ? SAME_FILE : GARBLED_RANGE;
    if (content->length != length && response_may_be_fragment(response) && !shuns_ranges(fill))
        return GARBLED_RANGE;
    if (length != LENGTH_UNKNOWN && content->length != length)
        return OTHER_FILE;
    return content->span.start <= position && position < content->span.end ? SAME_FILE
                                                                           : GARBLED_RANGE;
}

static enum verdict judge(const struct fill *fill, struct content *content)
{
    const struct response *response = &fill->fetch->response;
    unsigned status = response->status;

    if (status >= 500 || status == 429 || status == 408)
        return TRY_AGAIN;
    if (((status == 404 || status == 410) && !rule_pools_urls(fill->rule)) || status == 416)
        return OTHER_FILE;
    if (status != 200 && status != 206)
        return NOT_FOR_THIS_CLIENT;
    enum refusal refusal = ruled_refusal(fill->rule, response);
    if (refusal == REFUSAL_PRIVATE || refusal == REFUSAL_NO_STORE)
        return NOT_FOR_THIS_CLIENT;
    if (!is_same_version(fill, response))
        return may_be_terse(fill, response) ? TOO_TERSE : OTHER_FILE;
    return judge_content(fill, content);
}

static void take_head(struct fill *fill)
{
    struct content content;

    switch (judge(fill, &content)) {
    case SAME_FILE:
        join(fill, &content);
        break;
    case OTHER_FILE:
        borrow_forget_everywhere(fill->worker->server, fill->record);
        end(fill, WRITER_FAILED);
        break;
    case NOT_FOR_THIS_CLIENT:
        end(fill, WRITER_LEFT);
        break;
    case TOO_TERSE:
        fetch_close(&fill->fetch);
        fields_remove(&fill->fields, slice_of("If-Range"));
        ask(fill);
        break;
    case GARBLED_RANGE:
        fill->garbled_ranges++;
        retry_later(fill);
        break;
    case TRY_AGAIN:
        retry_later(fill);
        break;
    }
}

/* Whether the response that has just ended was the end of a file of unknown length. */
static bool has_reached_the_end(const struct fill *fill)
{
    const struct fetch *fetch = fill->fetch;
    struct content content;

    if (fetch->state != FETCH_COMPLETE || blob_length(fill->record->blob) != LENGTH_UNKNOWN ||
        fill->offset != blob_writer_position(fill->writer) ||
        !response_content(&fetch->response, fetch->body_bytes, &content))
        return false;
    return content.length == LENGTH_UNKNOWN ? !fetch->is_close_delimited
                                            : content.length == fill->offset;
}

static void advance(struct task *task)
{
    struct fill *fill = container_of(task, struct fill, wake);
    struct fetch *fetch = fill->fetch;

    if (!fetch)
        return;
    if (fill->writer && blob_writer_appetite(fill->writer) == WRITER_DONE)
        finish_claim(fill);

    if (!fill->writer || is_pointless(fill) ||
        (fetch->state == FETCH_FAILED && fetch->failure_status == 403))
        end(fill, WRITER_LEFT);
    else if (fetch->has_head && !fill->is_joined)
        take_head(fill);
    else if (has_reached_the_end(fill))
        end(fill, WRITER_FINISHED);
    else if (fetch->state != FETCH_RUNNING)
        retry_later(fill);
    else if (blob_writer_appetite(fill->writer) == WRITER_HUNGRY && keep_pace(fill, 0))
        fetch_resume(fetch);
}

static void wind_grace(struct fill *fill)
{
    loop_set_timer(fill->worker->loop, &fill->grace,
                   fill->config->fill_grace_ms / LOOKS_PER_GRACE + 10);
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

static struct fill *create(struct exchange *exchange)
{
    static const char *const of_the_client[] = {
        "If-Match", "If-Modified-Since", "If-None-Match", "If-Range", "If-Unmodified-Since",
        "Range",    "Cache-Control",     "Pragma",        NULL};
    const char *validator = ruled_if_range(exchange->rule, &exchange->stored.response.fields);
    struct fill *fill = xmalloc(sizeof *fill);

    *fill = (struct fill){
        .activity.cancel = cancel,
        .worker = exchange->worker,
        .config = config_acquire(exchange->config),
        .url = url_copy(&exchange->request.url),
        .fields = forward_fields(exchange),
        .client = exchange->from,
        .poses_as_client = intercept_poses(exchange),
        .rule = exchange->rule,
        .is_routed = exchange->is_routed,
        .wake.run = advance,
        .retry.expired = retry_now,
        .grace.expired = check_readers,
        .is_paced = errand_can_wait(exchange->errand),
        .pace.expired = pace_again,
    };
    fields_remove_each(&fill->fields, of_the_client);
    if (validator)
        fields_add(&fill->fields, "If-Range", validator);
    list_push_back(&fill->worker->activities, &fill->activity.link);
    wind_grace(fill);
    return fill;
}

static struct span claim_of(struct fill *fill)
{
    return (struct span){blob_writer_position(fill->writer), blob_writer_end(fill->writer)};
}

const struct record *fill_publish(struct exchange *exchange, const struct store_offer *offer,
                                  const struct content *content, struct span *claim)
{
    struct fill *fill = create(exchange);
    const struct record *record = blob_publish(fill->worker->server->store, offer,
                                               fill->worker->loop, &fill->wake, &fill->writer);

    fill->record = record_acquire(record);
    fill->fetch = exchange->fetch;
    exchange->fetch = NULL;
    *claim = (struct span){0};
    if (!fill->writer) {
        end(fill, WRITER_LEFT);
        return record;
    }
    *claim = claim_of(fill);
    if (claim->start < content->span.start) { /* the origin did not begin at a block */
        fetch_close(&fill->fetch);
        ask(fill);
    } else {
        join(fill, content);
    }
    return record;
}

bool fill_gap(struct exchange *exchange, struct span wanted, struct span *claim)
{
    if (!exchange->stored.record->version)
        return false;
    struct fill *fill = create(exchange);

    fill->record = record_acquire(exchange->stored.record);
    fill->writer =
        blob_writer_open(fill->record, wanted.start, wanted.end, fill->worker->loop, &fill->wake);
    if (!fill->writer) {
        end(fill, WRITER_LEFT);
        return false;
    }
    *claim = claim_of(fill);
    ask(fill);
    return true;
}
