#include "proxy/tunnel.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "proxy/fetch.h"
#include "proxy/forward.h"
#include "proxy/gateway/intercept.h"

enum { PIPE_BYTES = 256 * 1024, SPLICES_PER_TURN = 32 };

/* One way. It holds a pipe only while bytes are stuck in it, so idle tunnels cost two sockets. */
struct flow {
    int from, to;
    int pipe[2];
    size_t piped_bytes;
    uint64_t *total;
    bool has_ended;
};

struct tunnel {
    struct exchange *exchange;
    struct watch origin;
    struct flow up, down;
    int64_t active_ms;
};

static int borrow_pipe(struct worker *worker, struct flow *flow)
{
    if (flow->pipe[0] >= 0)
        return 0;
    if (worker->spare_pipe[0] >= 0) {
        memcpy(flow->pipe, worker->spare_pipe, sizeof flow->pipe);
        worker->spare_pipe[0] = -1;
        return 0;
    }
    if (pipe2(flow->pipe, O_NONBLOCK | O_CLOEXEC) < 0)
        return -1;
    fcntl(flow->pipe[0], F_SETPIPE_SZ, PIPE_BYTES); /* the usual size works too */
    return 0;
}

static void return_pipe(struct worker *worker, struct flow *flow)
{
    if (flow->pipe[0] < 0)
        return;
    if (!flow->piped_bytes && worker->spare_pipe[0] < 0) {
        memcpy(worker->spare_pipe, flow->pipe, sizeof flow->pipe);
    } else {
        close(flow->pipe[0]);
        close(flow->pipe[1]);
    }
    flow->pipe[0] = -1;
}

static void note_moved(struct tunnel *tunnel, struct flow *flow, size_t bytes)
{
    struct worker *worker = tunnel->exchange->worker;

    *flow->total += bytes;
    worker_count(worker, COUNTER_BYTES_TUNNELLED, bytes);
    tunnel->active_ms = loop_now_ms(worker->loop);
}

/* One splice into the pipe or out of it. */
static ssize_t step(struct tunnel *tunnel, struct flow *flow)
{
    ssize_t moved;

    if (flow->piped_bytes) {
        moved = splice(flow->pipe[0], NULL, flow->to, NULL, flow->piped_bytes, SPLICE_F_NONBLOCK);
        if (moved > 0) {
            flow->piped_bytes -= (size_t)moved;
            note_moved(tunnel, flow, (size_t)moved);
        }
        return moved;
    }
    moved = splice(flow->from, NULL, flow->pipe[1], NULL, PIPE_BYTES, SPLICE_F_NONBLOCK);
    if (moved > 0)
        flow->piped_bytes = (size_t)moved;
    if (moved == 0) {
        flow->has_ended = true;
        shutdown(flow->to, SHUT_WR);
    }
    return moved;
}

/* Moves what it can. Fails if either side is gone. */
static int pump(struct tunnel *tunnel, struct flow *flow)
{
    struct worker *worker = tunnel->exchange->worker;
    ssize_t moved = 1;

    if (flow->has_ended)
        return 0;
    if (borrow_pipe(worker, flow) < 0)
        return -1;
    for (int i = 0; i < SPLICES_PER_TURN && moved > 0; i++)
        moved = step(tunnel, flow);
    int rc = moved < 0 && errno != EAGAIN ? -1 : 0;
    if (moved > 0)
        exchange_wake(tunnel->exchange);
    if (!flow->piped_bytes)
        return_pipe(worker, flow);
    return rc;
}

/* What libmicrohttpd read goes first. */
static int pump_up(struct tunnel *tunnel)
{
    struct buffer *early = &tunnel->exchange->request.upload.data;

    if (early->length) {
        ssize_t sent = send(tunnel->up.to, early->data, early->length, 0);

        if (sent < 0)
            return errno == EAGAIN ? 0 : -1;
        note_moved(tunnel, &tunnel->up, (size_t)sent);
        buffer_consume(early, (size_t)sent);
        if (early->length)
            return 0;
        buffer_free(early);
    }
    return client_is_readable(tunnel->exchange->client) ? pump(tunnel, &tunnel->up) : 0;
}

static void move_bytes(struct exchange *exchange)
{
    struct tunnel *tunnel = exchange->tunnel;
    struct loop *loop = exchange->worker->loop;
    bool has_failed = pump_up(tunnel) < 0;

    /* The origin may have had its last word before it went. */
    if (reply_flush(exchange) && pump(tunnel, &tunnel->down) < 0)
        has_failed = true;
    int64_t left_ms = tunnel->active_ms + exchange->config->tunnel_timeout_ms - loop_now_ms(loop);
    bool client_is_done = tunnel->up.has_ended || !client_is_readable(exchange->client);

    exchange->outcome.is_complete = tunnel->down.has_ended && client_is_done;
    if (has_failed || left_ms <= 0 || (tunnel->down.has_ended && tunnel->up.has_ended))
        exchange_break(exchange);
    else if (!exchange->alarm.slot)
        loop_set_timer(loop, &exchange->alarm, left_ms);
}

static void origin_ready(struct watch *watch, UNUSED uint32_t events)
{
    exchange_wake(container_of(watch, struct tunnel, origin)->exchange);
}

void tunnel_open(struct exchange *exchange, int origin_fd)
{
    struct tunnel *tunnel = xmalloc(sizeof *tunnel);
    struct loop *loop = exchange->worker->loop;
    int client_fd = exchange->client->watch.fd;

    *tunnel = (struct tunnel){
        .exchange = exchange,
        .origin = {.ready = origin_ready, .fd = origin_fd},
        .up = {client_fd, origin_fd, {-1, -1}, .total = &exchange->outcome.bytes_up},
        .down = {origin_fd, client_fd, {-1, -1}, .total = &exchange->reply.body_bytes},
        .active_ms = loop_now_ms(loop),
    };
    exchange->tunnel = tunnel;
    exchange->outcome.is_tunnel = true;
    fetch_close(&exchange->fetch);
    client_set_state(exchange->client, CLIENT_TUNNELLED);
    if (loop_watch(loop, &tunnel->origin, EPOLLIN | EPOLLOUT | EPOLLET) < 0)
        exchange_break(exchange);
    else
        exchange_enter(exchange, move_bytes);
}

void tunnel_close(struct tunnel **pointer)
{
    struct tunnel *tunnel = *pointer;

    if (!tunnel)
        return;
    struct worker *worker = tunnel->exchange->worker;
    return_pipe(worker, &tunnel->up);
    return_pipe(worker, &tunnel->down);
    loop_watch(worker->loop, &tunnel->origin, 0);
    close(tunnel->origin.fd);
    free(tunnel);
    *pointer = NULL;
}

/* Answers the client, and goes on over the fetch's connection. */
static void take_over(struct exchange *exchange, unsigned status, const struct fields *fields)
{
    int fd = fetch_take_socket(exchange->fetch);

    if (fd < 0) {
        exchange_fail(exchange, 503, "this proxy has no descriptors left for a tunnel");
        return;
    }
    struct slice early = fetch_peek(exchange->fetch);
    exchange->outcome.is_tunnel = true;
    exchange->outcome.server = exchange->fetch->response.server;
    if (!exchange->request.is_opaque)
        reply_begin(exchange, status, fields, LENGTH_UNKNOWN);
    buffer_add(&exchange->reply.pending, early.text, early.length);
    exchange->reply.body_bytes = early.length;
    tunnel_open(exchange, fd);
}

void tunnel_upgrade(struct exchange *exchange)
{
    struct fields *fields = &exchange->fetch->response.fields;

    fields_add(fields, "Connection", "Upgrade");
    fields_add(fields, "Upgrade", exchange->request.upgrade);
    take_over(exchange, 101, fields);
}

static void await_connection(struct exchange *exchange)
{
    const struct fetch *fetch = exchange->fetch;

    if (fetch->state == FETCH_FAILED)
        exchange_fail(exchange, fetch->failure_status, "%s", fetch->failure.text);
    else if (fetch->state == FETCH_COMPLETE)
        take_over(exchange, 200, &(struct fields){0});
}

static bool is_allowed_port(const struct config *config, uint16_t port)
{
    const uint16_t *ports = config->connect_ports.items;

    for (size_t i = 0; i < config->connect_ports.count; i++)
        if (ports[i] == port)
            return true;
    return false;
}

void tunnel_connect(struct exchange *exchange)
{
    const struct url *url = &exchange->request.url;
    struct fetch_plan plan = {
        .method = "CONNECT", .url = url, .fields = &exchange->forwarded, .client = exchange->from};

    if (!exchange->request.is_opaque && !is_allowed_port(exchange->config, url->port)) {
        exchange_fail(exchange, 403,
                      "CONNECT may not reach port %u; see connect-port in lfcd.conf(5)", url->port);
        return;
    }
    exchange->outcome.forwarded = "method";
    exchange->forwarded = forward_fields(exchange);
    intercept_direct(exchange, &plan);
    exchange->fetch = fetch_start(exchange->worker, exchange->config, &plan, &exchange->wake);
    exchange_enter(exchange, await_connection);
}
