#include "proxy/forward.h"

#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "proxy/deliver.h"
#include "proxy/fetch.h"
#include "proxy/frontend.h"
#include "proxy/gateway/intercept.h"
#include "proxy/publish.h"
#include "proxy/tunnel.h"
#include "proxy/twin.h"
#include "rules/ruling.h"

static bool may_store(const struct exchange *exchange)
{
    return exchange->outcome.refusal == REFUSAL_NONE;
}

/* The one range that stands for all of the client's. Gap fills fetch the others. */
static struct range first_range(const struct ranges *ranges)
{
    struct range first = ranges->items[0];

    /* This choice is satisfiable if any is. */
    for (size_t i = 1; i < ranges->count; i++) {
        struct range range = ranges->items[i];

        if (range.is_suffix
                ? range.span.end > 0
                : (first.is_suffix ? !first.span.end : range.span.start < first.span.start))
            first = range;
    }
    return first;
}

static bool asks_for_ranges(const struct exchange *exchange)
{
    return exchange->ranges.count && exchange->asking != ASK_FOR_THE_WHOLE;
}

static struct range asked_range(const struct exchange *exchange)
{
    struct range range = first_range(&exchange->ranges);

    if (exchange->asking != ASK_ROUNDED || (range.is_suffix && !range.span.end))
        return range;
    return range_round_out(range, STORE_BLOCK_BYTES);
}

struct fields forward_fields(const struct exchange *exchange)
{
    struct fields fields = fields_copy(&exchange->request.fields);
    char via[sizeof "1.1 " + sizeof exchange->worker->server->name];

    snprintf(via, sizeof via, "1.%d %s", !exchange->request.is_http_1_0,
             exchange->worker->server->name);
    fields_add(&fields, "Via", via);
    return fields;
}

static void choose_fields(struct exchange *exchange)
{
    struct fields *fields = &exchange->forwarded;

    fields_free(fields);
    *fields = forward_fields(exchange);
    if (exchange->request.upgrade) {
        fields_add(fields, "Connection", "Upgrade");
        fields_add(fields, "Upgrade", exchange->request.upgrade);
    }
    if (!may_store(exchange)) {
        exchange->asking = MAX(exchange->asking, ASK_AS_THE_CLIENT_DID);
        if (!exchange->request.is_head)
            stored_release(&exchange->stored);
    }
    if (exchange->stored.record)
        ruled_ask_about(exchange->rule, &exchange->stored.response.fields, fields);
    if (exchange->asking == ASK_FOR_THE_WHOLE)
        fields_remove_each(fields, (const char *const[]){"Range", "If-Range", NULL});
    else if (exchange->asking == ASK_ROUNDED && exchange->ranges.count)
        fields_set(fields, "Range", range_format(asked_range(exchange)).text);
}

static void ask_again(struct exchange *exchange, enum asking asking)
{
    fetch_close(&exchange->fetch);
    exchange->asking = asking;
    exchange_enter(exchange, forward_begin);
}

static bool serve_stale(struct exchange *exchange, enum stale_excuse excuse)
{
    if (!exchange->stored.record)
        return false;
    struct freshness freshness =
        ruled_freshness(exchange->rule, &exchange->stored.response, clock_unix_seconds());
    if (!freshness_excuses(&freshness, &exchange->directives, excuse))
        return false;
    lookup_end(exchange);
    fetch_close(&exchange->fetch);
    exchange->outcome.is_stale = true;
    exchange_enter(exchange, deliver_begin);
    return true;
}

static bool is_about_the_stored(const struct exchange *exchange)
{
    return ruled_confirms(exchange->rule, &exchange->fetch->response.fields,
                          &exchange->stored.response.fields);
}

static void take_not_modified(struct exchange *exchange)
{
    if (!is_about_the_stored(exchange)) {
        stored_release(&exchange->stored);
        ask_again(exchange, exchange->asking);
        return;
    }
    publish_confirmation(exchange);
    lookup_end(exchange);
    fetch_close(&exchange->fetch);
    exchange_enter(exchange, deliver_begin);
}

/* Some origins send the range that was asked for and call it 200. */
static bool may_be_fragment(const struct exchange *exchange)
{
    const struct fetch *fetch = exchange->fetch;
    struct range range = asked_range(exchange);

    if (!response_may_be_fragment(&fetch->response))
        return false;
    if (range.is_suffix || range.span.start == 0)
        return range.span.end != LENGTH_UNKNOWN &&
               (fetch->body_bytes == range.span.end || fetch->body_bytes == LENGTH_UNKNOWN);
    return fetch->body_bytes <= range.span.end - range.span.start ||
           fetch->body_bytes == LENGTH_UNKNOWN;
}

/* Whether a 206 begins no later than the range that it answers, and reaches into it. */
static bool answers_range(const struct exchange *exchange, const struct content *content)
{
    struct range range = first_range(&exchange->ranges);
    struct span wanted;

    if (!ranges_resolve(&(struct ranges){&range, 1}, content->length, &wanted))
        return true; /* the rounding made it satisfiable */
    return content->span.start <= wanted.start && wanted.start < content->span.end;
}

/* Returns whether the body can be trusted to be what *content says. */
static bool read_content(const struct exchange *exchange, struct content *content)
{
    const struct fetch *fetch = exchange->fetch;
    unsigned status = fetch->response.status;

    if (!response_content(&fetch->response, fetch->body_bytes, content))
        return false;
    if (status == 206)
        return asks_for_ranges(exchange) && answers_range(exchange, content);
    return !asks_for_ranges(exchange) || !may_be_fragment(exchange);
}

/* Some origins call a whole file 206. */
static void correct_status(struct fetch *fetch)
{
    struct response *response = &fetch->response;
    struct content content;

    if (response->status != 206 || !response_content(response, fetch->body_bytes, &content) ||
        content.span.end - content.span.start != content.length ||
        fetch->body_bytes != content.length)
        return;
    response->status = 200;
    fields_remove(&response->fields, slice_of("Content-Range"));
}

/* A page of a list, or a range of a file that is still growing. */
static bool is_part_of_no_file(const struct exchange *exchange)
{
    const struct response *response = &exchange->fetch->response;
    const char *range = fields_get(&response->fields, "Content-Range");

    if (response->status != 206 || !range)
        return false;
    return exchange->ranges.count ? asks_for_ranges(exchange) && strstr(range, "/*")
                                  : !content_range_counts_bytes(range);
}

static bool was_rounded(const struct exchange *exchange)
{
    const char *asked = fields_get(&exchange->forwarded, "Range");

    return exchange->asking == ASK_ROUNDED && exchange->ranges.count &&
           strcmp(asked, fields_get(&exchange->request.fields, "Range")) != 0;
}

static void pass_part(struct exchange *exchange)
{
    exchange->outcome.refusal = REFUSAL_BAD_RANGE;
    lookup_end(exchange);
    if (was_rounded(exchange))
        ask_again(exchange, ASK_AS_THE_CLIENT_DID);
    else
        relay_begin(exchange, NULL);
}

static void take_storable(struct exchange *exchange)
{
    const struct response *response = &exchange->fetch->response;
    struct content content;

    if (!asks_for_ranges(exchange))
        correct_status(exchange->fetch);
    if (!read_content(exchange, &content)) {
        if (asks_for_ranges(exchange))
            ask_again(exchange, ASK_FOR_THE_WHOLE);
        else
            exchange_fail(exchange, 502,
                          "bad response from %s: a part, where the whole was asked for",
                          exchange->request.url.host);
        return;
    }
    if (!exchange->is_purged && publish_would_store(exchange, &content) &&
        twin_seek(exchange, &content, take_storable))
        return;
    exchange->outcome.refusal =
        exchange->is_purged ? REFUSAL_BYPASS : publish_response(exchange, &content);
    lookup_end(exchange);
    if (exchange->outcome.is_from_store)
        exchange_enter(exchange, deliver_begin);
    else if (response->status == 206 && exchange->ranges.count > 1)
        ask_again(exchange, ASK_AS_THE_CLIENT_DID);
    else
        relay_begin(exchange, response->status == 206 ? &content : NULL);
}

static bool is_server_error(unsigned status)
{
    return status == 500 || (status >= 502 && status <= 504);
}

static bool was_made_conditional(const struct exchange *exchange)
{
    const struct fields *stored = &exchange->stored.response.fields;

    return fields_get(stored, "ETag") || fields_get(stored, "Last-Modified");
}

static void take_head(struct exchange *exchange)
{
    const struct response *response = &exchange->fetch->response;

    exchange->outcome.origin_status = response->status;
    exchange->outcome.server = response->server;
    if (!method_is_safe(exchange->request.method) && response->status < 400 &&
        !exchange->is_foreign)
        publish_invalidation(exchange);
    if (exchange->request.is_head && response->status == 200 && exchange->stored.record &&
        !is_about_the_stored(exchange))
        borrow_forget_everywhere(exchange->worker->server, exchange->stored.record);

    if (response->status == 101)
        tunnel_upgrade(exchange);
    else if (response->status == 304 && was_made_conditional(exchange))
        take_not_modified(exchange);
    else if (is_server_error(response->status) && serve_stale(exchange, STALE_ORIGIN_ERROR))
        return;
    else if (response->status == 416 && was_rounded(exchange))
        ask_again(exchange, ASK_AS_THE_CLIENT_DID); /* it may object to the end alone */
    else if (may_store(exchange) && is_part_of_no_file(exchange))
        pass_part(exchange);
    else if (may_store(exchange))
        take_storable(exchange);
    else
        relay_begin(exchange, NULL);
}

void forward_upload(struct exchange *exchange)
{
    if (!exchange->request.has_body)
        return;
    fetch_offer_upload(exchange->fetch);
    if (!exchange->request.upload.data.length)
        frontend_want_body(exchange->client);
}

static void await_head(struct exchange *exchange)
{
    struct fetch *fetch = exchange->fetch;

    reply_send_interim(exchange, &fetch->interim);
    if (fetch->has_head)
        take_head(exchange);
    else if (fetch->state != FETCH_FAILED)
        forward_upload(exchange);
    else if (fetch->is_for_lfcd && dispatch_to_route(exchange))
        return;
    else if (fetch->failure_status == 403 || !serve_stale(exchange, STALE_ORIGIN_UNREACHABLE))
        exchange_fail(exchange, fetch->failure_status, "%s", fetch->failure.text);
}

void forward_send(struct exchange *exchange)
{
    struct request *request = &exchange->request;
    struct fetch_plan plan = {
        .method = request->method,
        .url = &request->url,
        .fields = &exchange->forwarded,
        .client = exchange->from,
        .is_about_server = request->is_about_server,
        .may_upgrade = request->upgrade,
        .follows_redirects =
            exchange->is_routed && (request->is_get || request->is_head) && !request->has_body,
        .upload = request->has_body ? &request->upload : NULL,
        .upload_bytes = request->body_bytes,
    };

    intercept_direct(exchange, &plan);
    exchange->fetch = fetch_start(exchange->worker, exchange->config, &plan, &exchange->wake);
}

void forward_begin(struct exchange *exchange)
{
    choose_fields(exchange);
    forward_send(exchange);
    exchange_enter(exchange, await_head);
}
