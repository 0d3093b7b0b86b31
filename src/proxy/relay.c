#include "proxy/relay.h"

#include "proxy/exchange.h"
#include "proxy/fetch.h"
#include "proxy/forward.h"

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
    exchange->outcome.from_origin += sent;
    fetch_consume(exchange->fetch, skipped + sent);
    return sent == offered;
}

static void relay_body(struct exchange *exchange)
{
    const struct fetch *fetch = exchange->fetch;
    const struct relay *relay = &exchange->relay;

    forward_upload(exchange);
    if (fetch->state == FETCH_FAILED && !exchange->reply.has_left &&
        fetch_peek(fetch).length <= relay->bytes_to_skip && relay->bytes_to_send) {
        exchange_fail(exchange, fetch->failure_status, "%s", fetch->failure.text);
        return;
    }
    if (!pass_on(exchange))
        return;
    if (!relay->bytes_to_send ||
        (fetch->state == FETCH_COMPLETE && relay->bytes_to_send == LENGTH_UNKNOWN))
        exchange_finish(exchange);
    else if (fetch->state == FETCH_COMPLETE)
        exchange_fail(exchange, 502, "the origin's response is shorter than its Content-Range");
    else if (fetch->state == FETCH_FAILED)
        exchange_fail(exchange, fetch->failure_status, "%s", fetch->failure.text);
}

static void trim(struct exchange *exchange, const struct content *part)
{
    static const char *const of_the_untrimmed[] = {"Content-Digest", "Content-MD5", NULL};
    struct response *response = &exchange->fetch->response;
    struct span span = {0};

    if (ranges_resolve(&exchange->ranges, part->length, &span))
        span.end = MIN(span.end, part->span.end);
    else
        response->status = 416;
    if (span.start != part->span.start || span.end != part->span.end)
        fields_remove_each(&response->fields, of_the_untrimmed);
    fields_set(&response->fields, "Content-Range", content_range_format(span, part->length).text);
    exchange->relay =
        (struct relay){span.end ? span.start - part->span.start : 0, span.end - span.start};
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
}

void relay_begin(struct exchange *exchange, const struct content *part)
{
    const struct fetch *fetch = exchange->fetch;

    stored_release(&exchange->stored);
    exchange->relay = (struct relay){0, fetch->body_bytes};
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
