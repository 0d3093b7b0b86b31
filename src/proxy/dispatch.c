/* The check phase: decides which way a well-formed request takes. */
#include <string.h>

#include "base/alloc.h"
#include "base/size.h"
#include "proxy/exchange.h"
#include "proxy/forward.h"
#include "proxy/tunnel.h"

static bool has_been_here(const struct exchange *exchange)
{
    for (struct field field = {0}; fields_next(&exchange->request.fields, &field);)
        if (strcasecmp(field.name, "Via") == 0 &&
            strstr(field.value, exchange->worker->server->name))
            return true;
    return false;
}

static void answer_trace(struct exchange *exchange)
{
    static const char *const secret[] = {"Authorization", "Cookie", NULL};
    struct request *request = &exchange->request;
    struct buffer echo = {0};

    fields_remove_each(&request->fields, secret);
    buffer_printf(&echo, "TRACE %s HTTP/1.%d\r\n", request->url.text, !request->is_http_1_0);
    fields_write(&request->fields, &echo);
    buffer_add_text(&echo, "\r\n");
    exchange_answer(exchange, 200, "message/http", (struct slice){echo.data, echo.length});
    buffer_free(&echo);
}

/* Applies Max-Forwards (RFC 9110, section 7.6.2). */
static bool ends_here(struct exchange *exchange)
{
    struct request *request = &exchange->request;
    bool is_trace = strcmp(request->method, "TRACE") == 0;
    uint64_t hops;

    if (!is_trace && strcmp(request->method, "OPTIONS") != 0)
        return false;
    const char *limit = fields_get(&request->fields, "Max-Forwards");
    if (!limit || !number_parse(limit, &hops))
        return false;
    if (hops) {
        struct buffer fewer = {0};

        buffer_add_number(&fewer, hops - 1);
        fields_set(&request->fields, "Max-Forwards", fewer.data);
        buffer_free(&fewer);
    } else if (is_trace) {
        answer_trace(exchange);
    } else {
        exchange_answer(exchange, 200, NULL, slice_of(""));
    }
    return !hops;
}

static enum refusal reason_to_pass(const struct request *request)
{
    if (!(request->is_get || request->is_head) || request->has_body || request->upgrade)
        return REFUSAL_METHOD;
    if (request->url.userinfo || fields_get(&request->fields, "Authorization"))
        return REFUSAL_AUTHORIZED;
    return REFUSAL_NONE;
}

static void dispatch_to_origin(struct exchange *exchange)
{
    struct request *request = &exchange->request;
    const char *range = request->is_get ? fields_get(&request->fields, "Range") : NULL;

    if (!ranges_parse(range, &exchange->ranges)) {
        exchange_fail(exchange, 400, "the request asks for more than 1,000 ranges");
        return;
    }
    exchange->key = xstrdup(request->url.text);
    exchange->directives = directives_of_request(&request->fields);
    exchange->outcome.refusal = reason_to_pass(request);
    if (!exchange->outcome.refusal) {
        exchange_enter(exchange, lookup_begin);
        return;
    }
    exchange->outcome.forwarded = exchange->outcome.refusal == REFUSAL_METHOD ? "method" : "bypass";
    exchange_enter(exchange, forward_begin);
}

void dispatch(struct exchange *exchange)
{
    const struct request *request = &exchange->request;

    if (has_been_here(exchange))
        exchange_fail(exchange, 508, "forwarding loop: this request has passed here before");
    else if (request->is_connect)
        exchange_enter(exchange, tunnel_connect);
    else if (request->is_origin_form)
        exchange_fail(exchange, request->is_get || request->is_head ? 404 : 400,
                      "this is a proxy, and serves no %s of its own; set it as the client's proxy",
                      request->url.text);
    else if (request->url.scheme != URL_HTTP && exchange->client)
        exchange_fail(exchange, 400, "the target's scheme must be http; use CONNECT for https");
    else if (!ends_here(exchange))
        dispatch_to_origin(exchange);
}
