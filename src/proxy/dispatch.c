/* The check phase: decides which way a well-formed request takes. */
#include <string.h>

#include "base/alloc.h"
#include "base/size.h"
#include "http/ftp.h"
#include "proxy/exchange.h"
#include "proxy/forward.h"
#include "proxy/gateway/intercept.h"
#include "proxy/gateway/steering.h"
#include "proxy/tunnel.h"
#include "rules/route.h"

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

static enum refusal reason_to_pass(const struct exchange *exchange)
{
    const struct request *request = &exchange->request;

    if (exchange->is_foreign)
        return REFUSAL_BYPASS;
    if (!(request->is_get || request->is_head) || request->has_body || request->upgrade)
        return REFUSAL_METHOD;
    /* A route's own login is for everybody. */
    if ((request->url.userinfo && !exchange->is_routed) ||
        fields_get(&request->fields, "Authorization"))
        return REFUSAL_AUTHORIZED;
    return exchange->rule && exchange->rule->content == CONTENT_NEVER ? REFUSAL_RULE : REFUSAL_NONE;
}

void dispatch_to_origin(struct exchange *exchange)
{
    struct request *request = &exchange->request;
    const char *range = request->is_get ? fields_get(&request->fields, "Range") : NULL;

    if (!ranges_parse(range, &exchange->ranges)) {
        exchange_fail(exchange, 400, "the request asks for more than 1,000 ranges");
        return;
    }
    if (request->url.scheme == URL_FTP && ftp_login_is_anonymous(request->url.userinfo)) {
        free(request->url.userinfo);
        request->url.userinfo = NULL;
    }
    exchange->rule = rules_match(exchange->config->rules, &request->url, &exchange->key);
    exchange->directives = directives_of_request(&request->fields);
    exchange->outcome.refusal = reason_to_pass(exchange);
    if (!exchange->outcome.refusal) {
        exchange_enter(exchange, lookup_begin);
        return;
    }
    if (exchange->directives.only_if_cached && exchange->outcome.refusal != REFUSAL_METHOD) {
        exchange_fail(exchange, 504, "the request says only-if-cached, and this is never cached");
        return;
    }
    exchange->outcome.forwarded = exchange->outcome.refusal == REFUSAL_METHOD ? "method" : "bypass";
    exchange_enter(exchange, forward_begin);
}

bool dispatch_to_route(struct exchange *exchange)
{
    const struct option_list *routes = &exchange->config->mirrors;
    struct request *request = &exchange->request;
    const struct route *route = route_find(routes->items, routes->count, request->url.target);
    struct error err;
    struct url url;

    if (!route || exchange->is_routed)
        return false;
    exchange_release_sources(exchange);
    if (route->base.userinfo && !request->is_get && !request->is_head) {
        exchange_fail(exchange, 403, "route %s lends its login only to GET and HEAD", route->name);
    } else if (route_map(route, request->url.target, &url, &err) < 0) {
        exchange_fail(exchange, 400, "%s", err.text);
    } else {
        url_free(&request->url);
        free(exchange->ranges.items);
        free(exchange->key);
        exchange->key = NULL;
        request->url = url;
        exchange->is_routed = true;
        dispatch_to_origin(exchange);
    }
    return true;
}

/* The client takes lfcd for a server: a mirror, or a host whose name DNS has steered here. */
static void dispatch_as_server(struct exchange *exchange)
{
    const struct request *request = &exchange->request;
    const struct rules *rules = exchange->config->rules;

    if (!rules_match(rules, &request->url, NULL) && dispatch_to_route(exchange))
        return;
    if (rules_cover_host(rules, request->url.host))
        dispatch_to_origin(exchange);
    else if (!steering_answer_script(exchange))
        exchange_fail(exchange, request->is_get || request->is_head ? 404 : 400,
                      "this is a proxy, and no mirror route or rule covers %.*s; set it as the "
                      "client's proxy",
                      (int)strcspn(request->url.text, "?"), request->url.text);
}

void dispatch(struct exchange *exchange)
{
    const struct request *request = &exchange->request;

    if (has_been_here(exchange))
        exchange_fail(exchange, 508, "forwarding loop: this request has passed here before");
    else if (client_is_intercepted(exchange->client) && !request->is_opaque)
        intercept_dispatch(exchange);
    else if (request->is_connect)
        exchange_enter(exchange, tunnel_connect);
    else if (request->is_origin_form)
        dispatch_as_server(exchange);
    else if (!ends_here(exchange))
        dispatch_to_origin(exchange);
}
