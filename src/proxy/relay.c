#include "proxy/relay.h"

#include <stdlib.h>
#include <string.h>

#include "http/validator.h"
#include "proxy/exchange.h"
#include "proxy/fetch.h"
#include "proxy/forward.h"

/* The second attempt follows at once; then the pause grows. */
enum { MAX_FAILURES = 4, PAUSE_STEP_MS = 250 };

static void relay_body(struct exchange *exchange);
static void await_retry(struct exchange *exchange);

/* Returns false if the client takes no more for now. */
static bool pass_on(struct exchange *exchange)
{
    struct relay *relay = &exchange->relay;
    struct slice body = fetch_peek(exchange->fetch);
    size_t skipped = MIN(body.length, relay->bytes_to_skip);
    size_t offered = MIN(body.length - skipped, relay->bytes_to_send);
    size_t sent = reply_send(exchange, body.text + skipped, offered);

    relay->bytes_to_skip -= skipped;
    if (relay->bytes_to_send != LENGTH_UNKNOWN)
        relay->bytes_to_send -= sent;
    if (sent)
        relay->failures = 0;
    exchange->outcome.from_origin += sent;
    fetch_consume(exchange->fetch, skipped + sent);
    return sent == offered;
}

static void retry_later(struct exchange *exchange)
{
    struct relay *relay = &exchange->relay;

    if (relay->failures == MAX_FAILURES) {
        exchange_fail(exchange, 502, "the rest of the file cannot be had from the origin");
        return;
    }
    fetch_close(&exchange->fetch);
    relay->retry_ms =
        loop_now_ms(exchange->worker->loop) + (int64_t)relay->failures++ * PAUSE_STEP_MS;
    exchange_enter(exchange, await_retry);
}

/* Where the origin takes ranges, a stall need not be sat out. */
static void shorten_patience(struct exchange *exchange)
{
    struct fetch *fetch = exchange->fetch;

    if (fetch->response.status == 206 ||
        fields_has_element(&fetch->response.fields, "Accept-Ranges", "bytes"))
        fetch->patience_ms = MIN(fetch->patience_ms, exchange->config->stall_timeout_ms);
}

/* Returns whether the fetch's body holds the client's next byte, and gets ready to skip to it. */
static bool splice_in(struct exchange *exchange)
{
    const struct fetch *fetch = exchange->fetch;
    struct relay *relay = &exchange->relay;
    uint64_t next = relay->end - relay->bytes_to_send;
    char *version = validator_version(&fetch->response.fields);
    bool is_same = version && strcmp(version, relay->version) == 0;
    struct content content;

    free(version);
    if (!is_same || !response_content(&fetch->response, fetch->body_bytes, &content) ||
        content.length != relay->length || next < content.span.start || content.span.end <= next)
        return false;
    relay->bytes_to_skip = next - content.span.start;
    return true;
}

static void await_the_rest(struct exchange *exchange)
{
    const struct fetch *fetch = exchange->fetch;
    unsigned status = fetch->has_head ? fetch->response.status : 0;

    reply_flush(exchange);
    if (!status && fetch->state != FETCH_FAILED)
        return;
    if ((status == 200 || status == 206) && splice_in(exchange)) {
        worker_count(exchange->worker, COUNTER_FILLS_RESUMED, 1);
        shorten_patience(exchange);
        exchange_enter(exchange, relay_body);
    } else if (status == 200) {
        exchange_fail(exchange, 502, "the file changed while it was being sent");
    } else {
        if (status == 206) /* without this, it has to name its version in full */
            fields_remove(&exchange->forwarded, slice_of("If-Range"));
        retry_later(exchange);
    }
}

static void await_retry(struct exchange *exchange)
{
    const struct relay *relay = &exchange->relay;
    struct loop *loop = exchange->worker->loop;
    struct range rest = {.span = {relay->end - relay->bytes_to_send, relay->end}};

    if (loop_now_ms(loop) < relay->retry_ms) {
        loop_set_timer(loop, &exchange->alarm, relay->retry_ms - loop_now_ms(loop));
        return;
    }
    fields_set(&exchange->forwarded, "Range", range_format(rest).text);
    forward_send(exchange);
    exchange_enter(exchange, await_the_rest);
}

static void relay_body(struct exchange *exchange)
{
    const struct fetch *fetch = exchange->fetch;
    const struct relay *relay = &exchange->relay;

    forward_upload(exchange);
    if (fetch->state == FETCH_FAILED && !relay->version && !exchange->reply.has_left &&
        fetch_peek(fetch).length <= relay->bytes_to_skip && relay->bytes_to_send) {
        exchange_fail(exchange, fetch->failure_status, "%s", fetch->failure.text);
        return;
    }
    if (!pass_on(exchange))
        return;
    if (!relay->bytes_to_send ||
        (fetch->state == FETCH_COMPLETE && relay->bytes_to_send == LENGTH_UNKNOWN))
        exchange_finish(exchange);
    else if (fetch->state != FETCH_RUNNING && relay->version)
        retry_later(exchange);
    else if (fetch->state == FETCH_COMPLETE)
        exchange_fail(exchange, 502, "the origin's response is shorter than its Content-Range");
    else if (fetch->state == FETCH_FAILED)
        exchange_fail(exchange, fetch->failure_status, "%s", fetch->failure.text);
}

static bool can_resume(const struct exchange *exchange)
{
    return exchange->request.is_get && !exchange->request.has_body &&
           validator_strong(&exchange->fetch->response.fields);
}

/* What an origin leaves out of the end of a range is asked for as if it had broken off. */
static void trim(struct exchange *exchange, const struct content *part)
{
    static const char *const of_the_untrimmed[] = {"Content-Digest", "Content-MD5", NULL};
    struct response *response = &exchange->fetch->response;
    struct span span = {0};

    if (!ranges_resolve(&exchange->ranges, part->length, &span))
        response->status = 416;
    else if (!can_resume(exchange))
        span.end = MIN(span.end, part->span.end);
    if (span.start != part->span.start || span.end != part->span.end)
        fields_remove_each(&response->fields, of_the_untrimmed);
    fields_set(&response->fields, "Content-Range", content_range_format(span, part->length).text);
    exchange->relay.bytes_to_skip = span.end ? span.start - part->span.start : 0;
    exchange->relay.bytes_to_send = span.end - span.start;
}

static void prepare_resumption(struct exchange *exchange, const struct content *content)
{
    static const char *const conditions[] = {"If-Modified-Since", "If-None-Match", "If-Range",
                                             NULL};
    const struct fields *fields = &exchange->fetch->response.fields;
    struct relay *relay = &exchange->relay;

    if (!can_resume(exchange) || relay->bytes_to_send == LENGTH_UNKNOWN)
        return;
    relay->version = validator_version(fields);
    relay->end = content->span.end;
    relay->length = content->length;
    fields_remove_each(&exchange->forwarded, conditions);
    fields_add(&exchange->forwarded, "If-Range", validator_strong(fields));
    shorten_patience(exchange);
}

static void note_content(struct exchange *exchange)
{
    const struct response *response = &exchange->fetch->response;
    struct outcome *outcome = &exchange->outcome;
    struct content content;

    if ((response->status != 200 && response->status != 206) ||
        !response_content(response, exchange->relay.bytes_to_send, &content))
        return;
    outcome->has_offset = true;
    outcome->offset = content.span.start;
    outcome->has_size = content.length != LENGTH_UNKNOWN;
    outcome->size = content.length;
    prepare_resumption(exchange, &content);
}

void relay_begin(struct exchange *exchange, const struct content *part)
{
    const struct fetch *fetch = exchange->fetch;

    stored_release(&exchange->stored);
    exchange->relay = (struct relay){.bytes_to_send = fetch->body_bytes};
    if (part)
        trim(exchange, part);
    note_content(exchange);
    reply_begin(exchange, fetch->response.status, &fetch->response.fields,
                exchange->relay.bytes_to_send);
    if (exchange->errand || exchange->reply.framing == FRAMING_NO_BODY)
        exchange_finish(exchange);
    else
        exchange_enter(exchange, relay_body);
}

void relay_end(struct relay *relay)
{
    free(relay->version);
    relay->version = NULL;
}
