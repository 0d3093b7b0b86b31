#include "proxy/exchange.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "http/date.h"
#include "proxy/deliver.h"
#include "proxy/errand.h"
#include "proxy/fetch.h"
#include "proxy/frontend.h"
#include "proxy/gateway/intercept.h"
#include "proxy/tunnel.h"
#include "proxy/twin.h"

static void take_leave(struct client *client, const struct exchange *exchange)
{
    const struct reply *reply = &exchange->reply;
    bool is_heard_out = client->state == CLIENT_WAITING;

    if (exchange->outcome.is_tunnel && exchange->outcome.is_complete) {
        client_close(client);
    } else if (!exchange->outcome.is_complete) {
        /* A close would pass for the end of a body that has no framing. */
        if (reply->framing == FRAMING_CLOSE || reply->is_broken)
            client_reset(client);
        else
            client_linger(client);
    } else if (is_heard_out && !reply->closes && !client->worker->is_draining) {
        frontend_next(client);
    } else {
        client_linger(client);
    }
}

static void advance(struct task *task)
{
    struct exchange *exchange = container_of(task, struct exchange, wake);

    if (exchange->errand && exchange->errand->is_cancelled)
        exchange_break(exchange);
    do {
        exchange->has_new_phase = false;
        if (exchange->phase)
            exchange->phase(exchange);
        if (exchange->reply.is_broken)
            exchange_break(exchange);
    } while (exchange->phase && exchange->has_new_phase);

    outcome_count_bytes(exchange);
    if (exchange->phase)
        return;
    if (exchange->client)
        take_leave(exchange->client, exchange);
    exchange_destroy(exchange);
}

static void ring(struct timer *timer)
{
    exchange_wake(container_of(timer, struct exchange, alarm));
}

struct exchange *exchange_create(struct worker *worker, struct client *client)
{
    struct exchange *exchange = xcalloc(1, sizeof *exchange);

    exchange->worker = worker;
    exchange->config = config_acquire(worker->config);
    exchange->started_at = clock_unix_seconds();
    exchange->wake.run = advance;
    exchange->alarm.expired = ring;
    list_push_back(&worker->exchanges, &exchange->link);
    if (client) {
        exchange->client = client;
        exchange->from = client->address;
        client->exchange = exchange;
    }
    return exchange;
}

static bool turn_away(struct exchange *exchange)
{
    const struct client *client = exchange->client;

    if (!networks_contain(&exchange->config->allow, &client->address))
        exchange_fail(exchange, 403, "%s may not use this proxy; see allow in lfcd.conf(5)",
                      address_format_host(&client->address).text);
    else if (client->admission == TOO_MANY_FROM_HOST)
        exchange_fail(exchange, 429, "%s has too many connections; see max-client-connections",
                      address_format_host(&client->address).text);
    else if (client->admission == TOO_MANY_IN_ALL)
        exchange_fail(exchange, 503, "this proxy has too many connections; see max-connections");
    return exchange->outcome.error;
}

void exchange_begin(struct exchange *exchange, unsigned refusal, const struct error *err)
{
    exchange->phase = dispatch;
    if (exchange->client && !turn_away(exchange) && refusal)
        exchange_fail(exchange, refusal, "%s", err->text);
    exchange_wake(exchange);
}

void exchange_release_sources(struct exchange *exchange)
{
    lookup_end(exchange);
    delivery_close(&exchange->delivery);
    twin_close(&exchange->twin);
    relay_end(&exchange->relay);
    fetch_close(&exchange->fetch);
    stored_release(&exchange->stored);
    fields_free(&exchange->personal);
}

void exchange_destroy(struct exchange *exchange)
{
    struct loop *loop = exchange->worker->loop;

    intercept_end(exchange);
    tunnel_close(&exchange->tunnel);
    exchange_release_sources(exchange);
    if (exchange->client) {
        outcome_report(exchange);
        exchange->client->exchange = NULL;
        exchange->client->is_blocked = false;
    }
    if (exchange->errand)
        exchange->errand->ended(exchange->errand, exchange);
    loop_cancel_task(loop, &exchange->wake);
    loop_cancel_timer(loop, &exchange->alarm);
    list_remove(&exchange->link);

    outcome_free(&exchange->outcome);
    buffer_free(&exchange->reply.pending);
    fields_free(&exchange->forwarded);
    request_free(&exchange->request);
    config_release(&exchange->config);
    free(exchange->ranges.items);
    free(exchange->key);
    free(exchange);
}

void exchange_wake(struct exchange *exchange)
{
    loop_post(exchange->worker->loop, &exchange->wake);
}

void exchange_enter(struct exchange *exchange, exchange_phase *phase)
{
    exchange->phase = phase;
    exchange->has_new_phase = true;
}

static void send_the_rest(struct exchange *exchange)
{
    if (!reply_flush(exchange))
        return;
    exchange->outcome.is_complete = true;
    exchange->phase = NULL;
}

void exchange_finish(struct exchange *exchange)
{
    exchange_release_sources(exchange);
    reply_end(exchange);
    exchange_enter(exchange, send_the_rest);
}

void exchange_break(struct exchange *exchange)
{
    exchange->phase = NULL;
}

void exchange_answer(struct exchange *exchange, unsigned status, const char *content_type,
                     struct slice body)
{
    struct fields fields = {0};

    exchange->outcome.is_own_answer = true;
    fields_add(&fields, "Date", date_format((int64_t)clock_unix_seconds()).text);
    if (content_type)
        fields_add(&fields, "Content-Type", content_type);
    fields_add(&fields, "X-Content-Type-Options", "nosniff");
    fields_add(&fields, "Cache-Control", "no-store");
    reply_begin(exchange, status, &fields, body.length);
    reply_queue(exchange, body.text, body.length);
    fields_free(&fields);
    exchange_finish(exchange);
}

void exchange_fail(struct exchange *exchange, unsigned status, const char *format, ...)
{
    struct error cause;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(cause.text, sizeof cause.text, format, arguments);
    va_end(arguments);
    for (char *c = cause.text; *c; c++)
        if (*c < ' ' || *c > '~')
            *c = '?';
    free(exchange->outcome.error);
    exchange->outcome.error = xstrdup(cause.text);

    if (exchange->request.is_opaque || !reply_retract(exchange)) {
        exchange_break(exchange);
        return;
    }
    char *text = xasprintf("lfcd: %s\n", cause.text);
    if (exchange->request.is_connect || status == 400)
        exchange->request.keeps_alive = false;
    exchange_answer(exchange, status, "text/plain; charset=us-ascii", slice_of(text));
    free(text);
}
