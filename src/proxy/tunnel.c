#include "proxy/tunnel.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "net/connection.h"
#include "proxy/worker.h"
#include "upstream/uplink.h"

enum { PIPE_BYTES = 256 * 1024, COPY_BYTES = 64 * 1024, STEPS_PER_TURN = 32 };

/* Once a side has failed. No event tells that the other's queue has emptied. */
enum { QUEUE_CHECK_MS = 50 };

/* One way. It holds a pipe only while bytes are stuck in it, so idle tunnels cost two sockets. */
struct flow {
    struct connection *from, *to;
    struct buffer copied; /* goes first: what was read ahead, or cannot be spliced */
    int pipe[2];
    size_t piped_bytes;
    uint64_t *total;
    bool has_ended;
    int failure; /* of `from`, in reading or in writing: an errno value, or 0 */
};

struct tunnel {
    struct sink *sink;
    struct worker *worker;
    struct connection origin;
    struct watch watch; /* the origin's */
    struct flow up, down;
    int64_t active_ms;
    unsigned service;
    struct timer throttle; /* set while uplink-rate holds `down` up */
};

static int take_pipe(struct worker *worker, struct flow *flow)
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

static ssize_t note_sent(struct tunnel *tunnel, struct flow *flow, ssize_t sent)
{
    if (sent > 0) {
        *flow->total += (uint64_t)sent;
        counters_add_for(&tunnel->worker->counters, tunnel->service, COUNTER_BYTES_TUNNELLED,
                         (uint64_t)sent);
        tunnel->active_ms = loop_now_ms(tunnel->worker->loop);
    }
    return sent;
}

static ssize_t send_held(struct flow *flow)
{
    ssize_t sent;

    if (flow->piped_bytes) {
        sent =
            splice(flow->pipe[0], NULL, flow->to->fd, NULL, flow->piped_bytes, SPLICE_F_NONBLOCK);
        flow->piped_bytes -= (size_t)MAX(sent, 0);
        return sent;
    }
    sent = connection_write(flow->to, &(struct iovec){flow->copied.data, flow->copied.length}, 1,
                            false);
    buffer_consume(&flow->copied, (size_t)MAX(sent, 0));
    if (!flow->copied.length)
        buffer_free(&flow->copied);
    return sent;
}

static ssize_t receive(struct worker *worker, struct flow *flow, size_t most)
{
    char data[COPY_BYTES];
    ssize_t got;

    if (flow->from->tls || flow->to->tls) {
        if ((got = connection_read(flow->from, data, MIN(most, sizeof data))) > 0)
            buffer_add(&flow->copied, data, (size_t)got);
        return got;
    }
    if (take_pipe(worker, flow) < 0)
        return -1;
    got = splice(flow->from->fd, NULL, flow->pipe[1], NULL, most, SPLICE_F_NONBLOCK);
    flow->piped_bytes = (size_t)MAX(got, 0);
    return got;
}

static ssize_t receive_from_origin(struct tunnel *tunnel)
{
    struct worker *worker = tunnel->worker;
    struct uplink *uplink = worker->upstream.uplink;

    if (tunnel->throttle.slot) {
        errno = EAGAIN;
        return -1;
    }

    ssize_t got = receive(worker, &tunnel->down, uplink_portion(uplink, PIPE_BYTES));
    if (got <= 0)
        return got;

    int64_t pause_ms = uplink_charge(uplink, &tunnel->sink->transaction->from, (uint64_t)got,
                                     loop_now_ms(worker->loop));
    if (pause_ms)
        loop_set_timer(worker->loop, &tunnel->throttle, pause_ms);
    return got;
}

/* Returns `result`, which is that of a call on the flow's source. */
static ssize_t note_failure(struct flow *flow, ssize_t result)
{
    if (result < 0 && errno != EAGAIN && !flow->failure)
        flow->failure = errno;
    return result;
}

/* EPIPE comes from a side that had closed in good order. */
static bool is_reset(const struct flow *flow)
{
    return flow->failure && flow->failure != EPIPE;
}

/* One write of what the flow holds, or else one read. Returns whether to go on. */
static bool step(struct tunnel *tunnel, struct flow *flow)
{
    struct flow *back = flow == &tunnel->up ? &tunnel->down : &tunnel->up;
    ssize_t got;

    if (back->failure) /* its sender may not read until it has finished writing */
        got = connection_discard(flow->from);
    else if (flow->piped_bytes || flow->copied.length)
        return note_failure(back, note_sent(tunnel, flow, send_held(flow))) > 0 || back->failure;
    else if (note_failure(back, connection_flush(flow->to, false)) < 0)
        return back->failure;
    else if (flow == &tunnel->down)
        got = receive_from_origin(tunnel);
    else
        got = receive(tunnel->worker, flow, PIPE_BYTES);

    flow->has_ended = got == 0 || (got < 0 && errno != EAGAIN);
    note_failure(flow, got);
    if (flow->has_ended && !is_reset(flow))
        connection_shutdown(flow->to);
    return got > 0;
}

static void pump(struct tunnel *tunnel, struct flow *flow)
{
    bool goes_on = !flow->has_ended;

    for (int i = 0; i < STEPS_PER_TURN && goes_on; i++)
        goes_on = step(tunnel, flow);
    if (goes_on)
        transaction_wake(tunnel->sink->transaction);
    if (!flow->piped_bytes)
        return_pipe(tunnel->worker, flow);
}

/* A reset is passed on after all that came before it, since it drops what is still queued. */
static bool is_delivered(const struct flow *flow)
{
    return flow->has_ended && (!is_reset(flow) || !connection_unsent_bytes(flow->to));
}

static bool is_over(const struct tunnel *tunnel)
{
    const struct flow *up = &tunnel->up, *down = &tunnel->down;

    if (up->failure)
        return down->failure || is_delivered(up);
    return down->failure ? is_delivered(down) : up->has_ended && down->has_ended;
}

bool tunnel_move(struct tunnel *tunnel)
{
    struct transaction *transaction = tunnel->sink->transaction;
    struct flow *up = &tunnel->up, *down = &tunnel->down;

    pump(tunnel, up);
    if (tunnel->sink->ops->flush(tunnel->sink, false))
        pump(tunnel, down);

    int64_t left_ms = tunnel->active_ms + transaction->config->tunnel_timeout_ms -
                      loop_now_ms(tunnel->worker->loop);

    if (is_over(tunnel) || left_ms <= 0) {
        transaction->outcome.is_complete =
            up->has_ended && down->has_ended && !up->failure && !down->failure;
        if (is_reset(up))
            connection_abort(up->to);
        if (is_reset(down))
            connection_abort(down->to);
        return false;
    }
    if (up->failure || down->failure)
        transaction_wake_in(transaction, QUEUE_CHECK_MS);
    else if (!transaction->alarm.slot)
        transaction_wake_in(transaction, left_ms);
    return true;
}

static void origin_ready(struct watch *watch, UNUSED uint32_t events)
{
    transaction_wake(container_of(watch, struct tunnel, watch)->sink->transaction);
}

static void end_throttle(struct timer *timer)
{
    transaction_wake(container_of(timer, struct tunnel, throttle)->sink->transaction);
}

struct tunnel *tunnel_open(struct sink *sink, int origin_fd, struct slice early)
{
    struct outcome *outcome = &sink->transaction->outcome;
    struct worker *worker = sink->transaction->worker;
    struct tunnel *tunnel = xmalloc(sizeof *tunnel);
    struct buffer unread;
    struct connection *client = sink->ops->take_over(sink, &unread);

    *tunnel = (struct tunnel){
        .sink = sink,
        .worker = worker,
        .origin.fd = origin_fd,
        .watch = {.ready = origin_ready, .fd = origin_fd},
        .up = {client, &tunnel->origin, unread, {-1, -1}, .total = &outcome->bytes_up},
        .down = {&tunnel->origin, client, .pipe = {-1, -1}, .total = &outcome->bytes},
        .active_ms = loop_now_ms(worker->loop),
        .service = service_number(transaction_service(sink->transaction)),
        .throttle.expired = end_throttle,
    };
    if (early.length)
        buffer_add(&tunnel->down.copied, early.text, early.length);
    if (loop_watch(worker->loop, &tunnel->watch, EPOLLIN | EPOLLOUT | EPOLLET) < 0)
        tunnel_close(&tunnel);
    return tunnel;
}

void tunnel_close(struct tunnel **pointer)
{
    struct tunnel *tunnel = *pointer;

    if (!tunnel)
        return;
    return_pipe(tunnel->worker, &tunnel->up);
    return_pipe(tunnel->worker, &tunnel->down);
    buffer_free(&tunnel->up.copied);
    buffer_free(&tunnel->down.copied);
    loop_cancel_timer(tunnel->worker->loop, &tunnel->throttle);
    loop_watch(tunnel->worker->loop, &tunnel->watch, 0);
    connection_close(&tunnel->origin);
    free(tunnel);
    *pointer = NULL;
}
