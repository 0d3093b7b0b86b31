#include "proxy/client.h"

#include <assert.h>
#include <errno.h>

#include "base/alloc.h"
#include "proxy/exchange.h"
#include "proxy/report.h"
#include "proxy/worker.h"

/* For a client that is leaving, or has been told to. */
enum { FAREWELL_MS = 2000, LOOKS_PER_TIMEOUT = 4 };

enum { READ_BYTES = 64 * 1024, UPLOAD_BUFFER_BYTES = 256 * 1024 };

enum stage {
    STAGE_OPENING,   /* its service has not said yet what it speaks */
    STAGE_IDLE,      /* until a request's head is complete */
    STAGE_BUSY,      /* with a transaction */
    STAGE_TUNNELLED, /* the tunnel reads, writes and keeps the time */
    STAGE_LINGERING, /* input is discarded, so that it does not turn the close into a reset */
    STAGE_CLOSING,
};

struct session {
    struct client client;
    enum stage stage;
    struct list link, idle_link;
    struct watch watch; /* edge-triggered, and set only once */
    struct task proceed;

    bool may_read;    /* there has been an event since a read came up short */
    bool has_hung_up; /* it sends no more, and may or may not still listen */
    struct buffer input;
    struct head_parser head;
    struct body_parser body;
    size_t discardable_bytes; /* while it lingers; few if its head made no sense */
    bool may_finish_upload;   /* likewise, since many clients read nothing until they have */
    struct reply reply;

    struct timer clock;
    int64_t active_ms;
    uint64_t bytes_written; /* these two, when the clock last looked */
    int bytes_unsent;
};

static struct session *session_of(struct client *client)
{
    return container_of(client, struct session, client);
}

static struct loop *loop_of(const struct session *session)
{
    return session->client.worker->loop;
}

/* Stages and timeouts */

static int64_t patience_ms(const struct session *session)
{
    const struct client *client = &session->client;
    int64_t usual_ms = client->worker->config->client_timeout_ms;
    bool is_leaving = session->stage == STAGE_LINGERING || client->admission != ADMITTED ||
                      (session->has_hung_up && !client->connection.is_blocked);

    return is_leaving ? MIN(usual_ms, FAREWELL_MS) : usual_ms;
}

static void wind_clock(struct session *session)
{
    loop_set_timer(loop_of(session), &session->clock, patience_ms(session) / LOOKS_PER_TIMEOUT + 1);
}

/* Also starts the timeout afresh. */
static void enter(struct session *session, enum stage stage)
{
    if (session->stage == STAGE_CLOSING)
        return;
    session->stage = stage;
    session->active_ms = loop_now_ms(loop_of(session));
    list_remove(&session->idle_link);
    if (stage <= STAGE_IDLE)
        list_push_back(&session->client.worker->idle_clients, &session->idle_link);
}

void client_close(struct client *client)
{
    enter(session_of(client), STAGE_CLOSING);
    loop_post(client->worker->loop, &session_of(client)->proceed);
}

static void reset(struct session *session)
{
    connection_abort(&session->client.connection);
    client_close(&session->client);
}

/* Between requests. Over TLS, a close that is not announced looks like an attack. */
static void dismiss(struct session *session)
{
    if (session->client.connection.tls && session->stage == STAGE_IDLE)
        connection_shutdown(&session->client.connection);
    client_close(&session->client);
}

static void linger(struct session *session)
{
    connection_shutdown(&session->client.connection);
    enter(session, STAGE_LINGERING);
    wind_clock(session);
    loop_post(loop_of(session), &session->proceed);
}

static bool wants_upload(const struct session *session)
{
    const struct upload *upload = &session->reply.sink.transaction->request.upload;

    return session->stage == STAGE_BUSY && !upload->has_ended &&
           upload->data.length < UPLOAD_BUFFER_BYTES;
}

/* Whether it is for the client to act, rather than for lfcd or an origin. */
static bool is_awaited(const struct session *session)
{
    if (session->stage != STAGE_BUSY)
        return session->stage != STAGE_TUNNELLED;
    return session->client.connection.is_blocked || session->has_hung_up || wants_upload(session);
}

/* A slow reader may take minutes to make room for another write, yet it is not idle. */
static bool has_read_some(struct session *session)
{
    const struct connection *connection = &session->client.connection;
    int unsent = connection_unsent_bytes(connection);
    bool has_read =
        unsent != session->bytes_unsent || connection->bytes_written != session->bytes_written;

    session->bytes_unsent = unsent;
    session->bytes_written = connection->bytes_written;
    return has_read;
}

static void check_clock(struct timer *timer)
{
    struct session *session = container_of(timer, struct session, clock);
    int64_t now_ms = loop_now_ms(loop_of(session));

    if (!is_awaited(session) || has_read_some(session))
        session->active_ms = now_ms;
    if (now_ms - session->active_ms < patience_ms(session))
        wind_clock(session);
    else if (session->reply.sink.transaction)
        reset(session);
    else
        dismiss(session);
}

/* Reading */

/* Returns whether the input has grown. At its end, the client is closed. */
static bool read_more(struct session *session)
{
    struct connection *connection = &session->client.connection;
    char data[READ_BYTES];

    if (!session->may_read)
        return false;

    ssize_t got = connection_read(connection, data, sizeof data);

    if (got == 0 || (got < 0 && errno != EAGAIN))
        client_close(&session->client);
    session->may_read = got > 0 && (got == sizeof data || connection->tls || session->has_hung_up);
    if (got > 0)
        buffer_add(&session->input, data, (size_t)got);
    return got > 0;
}

static struct slice unread(const struct session *session)
{
    return (struct slice){buffer_text(&session->input), session->input.length};
}

/* An idle connection holds no buffer. */
static void consume(struct session *session, size_t bytes)
{
    if (bytes == session->input.length)
        buffer_free(&session->input);
    else
        buffer_consume(&session->input, bytes);
}

static void read_body(struct session *session)
{
    struct transaction *transaction = session->reply.sink.transaction;
    struct upload *upload = &transaction->request.upload;
    unsigned result = PARSE_MORE;
    struct error err;

    while (result == PARSE_MORE && wants_upload(session) && !transaction->outcome.error &&
           (session->input.length || read_more(session))) {
        struct slice rest = unread(session), content;

        while (result == PARSE_MORE && rest.length) {
            result = body_parse(&session->body, &rest, &content, &err);
            buffer_add(&upload->data, content.text, content.length);
        }
        consume(session, session->input.length - rest.length);
        upload->has_ended = result == PARSE_DONE;
        if (result > PARSE_DONE)
            transaction_fail(transaction, result, "%s", err.text);
        session->active_ms = loop_now_ms(loop_of(session));
        transaction_wake(transaction);
    }
}

/* The sink */

static struct session *session_of_sink(struct sink *sink)
{
    return container_of(sink, struct session, reply.sink);
}

static void note_progress(struct sink *sink)
{
    struct request *request = &sink->transaction->request;

    report_bytes(sink->transaction);
    if (request->expects_continue && !sink->transaction->outcome.status) {
        struct buffer head = {0};

        buffer_add_text(&head, "HTTP/1.1 100 Continue\r\n\r\n");
        reply_send_interim(sink, &head);
        buffer_free(&head);
    }
    request->expects_continue = false;
    read_body(session_of_sink(sink));
}

static struct connection *take_over(struct sink *sink, struct buffer *input)
{
    struct session *session = session_of_sink(sink);

    enter(session, STAGE_TUNNELLED);
    *input = session->input;
    session->input = (struct buffer){0};
    return &session->client.connection;
}

static void take_leave(struct session *session, const struct outcome *outcome)
{
    const struct reply *reply = &session->reply;

    if (outcome->is_tunnel && outcome->is_complete) {
        client_close(&session->client);
    } else if (!outcome->is_complete &&
               (reply->framing == FRAMING_CLOSE || reply->sink.is_broken)) {
        reset(session); /* a close would pass for the end of a body that has no framing */
    } else if (!outcome->is_complete || reply->closes) {
        session->may_finish_upload =
            !outcome->is_own_answer && !reply->sink.transaction->request.upload.has_ended;
        linger(session);
    } else {
        enter(session, STAGE_IDLE);
        if (session->input.length || session->may_read)
            loop_post(loop_of(session), &session->proceed);
    }
}

static void note_end(struct sink *sink)
{
    struct session *session = session_of_sink(sink);

    report_request(sink->transaction);
    if (session->stage != STAGE_CLOSING)
        take_leave(session, &sink->transaction->outcome);
    else if (session->reply.has_left && session->reply.framing == FRAMING_CLOSE)
        connection_abort(&session->client.connection);
    session->client.connection.is_blocked = false;
    buffer_free(&session->reply.pending);
    sink->transaction = NULL;
}

/* Requests */

static void turn_away(const struct client *client, struct transaction *transaction)
{
    struct address_text host = address_format_host(&client->address);
    /* The answer is also logged. */
    const char *who = transaction->config->log_clients == MASKING_FULL ? host.text : "this client";

    if (!config_serves(transaction->config, &client->address))
        transaction_fail(transaction, 403,
                         "%s may not use this proxy; see allow and deny in lfcd.conf(5)", who);
    else if (client->admission == TOO_MANY_FROM_HOST)
        transaction_fail(transaction, 429,
                         "%s has too many connections; see max-client-connections", who);
    else if (client->admission == TOO_MANY_IN_ALL)
        transaction_fail(transaction, 503,
                         "this proxy has too many connections; see max-connections");
}

static struct transaction *begin(struct session *session, struct request request)
{
    static const struct sink_ops ops = {
        .begin = reply_begin,
        .retract = reply_retract,
        .queue = reply_queue,
        .send = reply_send,
        .send_file = reply_send_file,
        .flush = reply_flush,
        .progress = note_progress,
        .ended = note_end,
        .interim = reply_send_interim,
        .take_over = take_over,
    };
    struct client *client = &session->client;

    assert(!session->reply.sink.transaction);
    session->reply = (struct reply){.sink.ops = &ops, .connection = &client->connection};
    session->head = (struct head_parser){0};
    session->body = body_parser_for(request.body_bytes);
    enter(session, STAGE_BUSY);

    struct transaction *transaction =
        exchange_start(client->worker, &session->reply.sink, request, PURPOSE_CLIENT);

    transaction->client = client;
    transaction->from = client->address;
    turn_away(client, transaction);
    return transaction;
}

static void read_head(struct session *session)
{
    struct request request = {0};
    struct error err, later;
    struct head head;
    unsigned result;

    while ((result = head_parse(&session->head, unread(session), &head, &err)) == PARSE_MORE)
        if (!read_more(session))
            return;
    session->discardable_bytes = result == PARSE_DONE ? SIZE_MAX : UPLOAD_BUFFER_BYTES;
    if (result == PARSE_DONE)
        result = request_read(&request, &head, &err);
    else if (head.method.length) /* for the log, and since the answer to HEAD has no body */
        request_read(&request, &head, &later);
    consume(session, head.bytes);

    struct transaction *transaction = begin(session, request);

    if (result && !transaction->answer.status)
        transaction_fail(transaction, result, "%s", err.text);
    if (transaction->answer.status)
        transaction->request.keeps_alive = false;
    else
        read_body(session);
}

static void discard_input(struct session *session)
{
    ssize_t got = connection_discard(&session->client.connection);

    if (got > 0 && (size_t)got <= session->discardable_bytes) {
        session->discardable_bytes -= (size_t)got;
        if (session->may_finish_upload)
            session->active_ms = loop_now_ms(loop_of(session));
        loop_post(loop_of(session), &session->proceed);
    } else if (got >= 0 || errno != EAGAIN) {
        client_close(&session->client);
    }
}

/* The connection's life */

static void destroy(struct session *session)
{
    struct client *client = &session->client;
    struct loop *loop = loop_of(session);

    enter(session, STAGE_CLOSING);
    if (client->opening)
        client->opening->cancel(client->opening);
    if (session->reply.sink.transaction)
        exchange_end(session->reply.sink.transaction);
    loop_watch(loop, &session->watch, 0);
    loop_cancel_timer(loop, &session->clock);
    loop_cancel_task(loop, &session->proceed);
    connection_close(&client->connection);
    connection_limits_leave(client->worker->server->limits, &client->address);
    list_remove(&session->link);
    buffer_free(&session->input);
    free(session);
}

static void proceed(struct task *task)
{
    struct session *session = container_of(task, struct session, proceed);

    switch (session->stage) {
    case STAGE_OPENING:
        break;
    case STAGE_IDLE:
        read_head(session);
        break;
    case STAGE_BUSY:
    case STAGE_TUNNELLED:
        transaction_wake(session->reply.sink.transaction);
        break;
    case STAGE_LINGERING:
        discard_input(session);
        break;
    case STAGE_CLOSING:
        destroy(session);
        break;
    }
}

static void socket_ready(struct watch *watch, uint32_t events)
{
    struct session *session = container_of(watch, struct session, watch);

    if (events != EPOLLOUT || session->client.connection.tls) /* a handshake writes to read */
        session->may_read = true;
    if ((events & EPOLLRDHUP) && !session->has_hung_up) {
        session->has_hung_up = true;
        session->active_ms = loop_now_ms(loop_of(session));
        wind_clock(session);
    }
    if (session->stage == STAGE_BUSY && (events & (EPOLLERR | EPOLLHUP)))
        client_close(&session->client);
    else
        proceed(&session->proceed);
}

static bool watch_socket(struct session *session)
{
    uint32_t events = EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET;

    if (session->stage == STAGE_OPENING &&
        loop_watch(loop_of(session), &session->watch, events) < 0)
        client_close(&session->client);
    return session->stage == STAGE_OPENING;
}

void client_serve_http(struct client *client)
{
    if (watch_socket(session_of(client)))
        enter(session_of(client), STAGE_IDLE);
}

void client_tunnel(struct client *client, struct url url, int origin_fd)
{
    struct request request = request_make("CONNECT", url, (struct fields){0});

    request.is_opaque = true;
    watch_socket(session_of(client));

    struct transaction *transaction = begin(session_of(client), request);

    if (origin_fd >= 0)
        exchange_use_connection(transaction, origin_fd, &client->destination);
}

void client_accept(struct worker *worker, const struct service *service, int fd,
                   const struct address *address)
{
    struct session *session = xmalloc(sizeof *session);

    *session = (struct session){
        .client = {.worker = worker,
                   .connection.fd = fd,
                   .address = *address,
                   .admission =
                       connection_limits_enter(worker->server->limits, worker->config, address)},
        .watch = {.ready = socket_ready, .fd = fd},
        .proceed.run = proceed,
        .discardable_bytes = SIZE_MAX,
        .clock.expired = check_clock,
    };
    if (session->client.admission != ADMITTED)
        worker_count(worker, COUNTER_CONNECTIONS_REFUSED, 1);
    list_push_back(&worker->clients, &session->link);
    enter(session, STAGE_OPENING);
    wind_clock(session);
    service->serve(&session->client);
}

void clients_close_idle(struct worker *worker, size_t most)
{
    int64_t now_ms = loop_now_ms(worker->loop);

    list_for_each(session, &worker->idle_clients, struct session, idle_link) {
        if (!most-- || now_ms - session->active_ms < FAREWELL_MS / LOOKS_PER_TIMEOUT)
            return;
        dismiss(session);
    }
}

void clients_drain(struct worker *worker, int64_t idle_ms)
{
    list_for_each(session, &worker->idle_clients, struct session, idle_link)
        if (!session->input.length && loop_now_ms(worker->loop) - session->active_ms >= idle_ms)
            dismiss(session);
}

void clients_destroy(struct worker *worker)
{
    list_for_each(session, &worker->clients, struct session, link)
        destroy(session);
}
