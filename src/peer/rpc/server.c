#include "peer/rpc/server.h"

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

#include "base/accept_thread.h"
#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"

enum {
    MAX_CONNECTIONS = 20000,
    CONNECTION_MEMORY_BYTES = 16384,
    IDLE_SECONDS = 60,
    COMPLAINT_INTERVAL_MS = 10000,
};

struct peer_server {
    struct MHD_Daemon *daemon;
    int listener;
    struct accept_thread *accepting;
    struct peer_auth *auth;
    struct peer_endpoint *endpoints;
    size_t endpoint_count;
    _Atomic uint64_t refusals;
    _Atomic int64_t quiet_until_ms[PEER_FORGED + 1]; /* by verdict */
    pthread_mutex_t lock;                            /* for what follows, and deferred replies */
    pthread_cond_t idle;
    size_t unanswered; /* requests that a handler has seen */
    size_t suspended_streams;
    struct list streams;
    bool stopping;
    atomic_bool is_paused;
};

enum stream_state { STREAM_RUNNING, STREAM_SUSPENDED, STREAM_RESUMED };

struct visit {
    struct peer_request request;
    struct peer_server *server;
    const struct peer_endpoint *endpoint;
    bool deferred;
    unsigned status;
    struct MHD_Response *response; /* once the answer is known */
};

static struct visit *visit_of(struct peer_request *request)
{
    return container_of(request, struct visit, request);
}

static void count_answer(struct peer_server *server)
{
    if (--server->unanswered == 0)
        pthread_cond_signal(&server->idle);
}

void peer_defer(struct peer_request *request)
{
    visit_of(request)->deferred = true;
    MHD_suspend_connection(request->connection);
}

void peer_complete_address(const struct peer_request *request, struct address *address)
{
    uint16_t port = address_port(address);

    if (!address_is_unspecified(address))
        return;
    *address = request->sender;
    address_set_port(address, port);
}

static struct MHD_Response *copy_response(const void *body, size_t bytes)
{
    return MHD_create_response_from_buffer(bytes, xmemdup(bytes ? body : "", MAX(bytes, 1)),
                                           MHD_RESPMEM_MUST_FREE);
}

void peer_reply(struct peer_request *request, unsigned status, const void *body, size_t bytes)
{
    struct MHD_Response *response = copy_response(body, bytes);
    struct visit *visit = visit_of(request);
    struct peer_server *server = visit->server;
    struct peer_signature signature =
        peer_sign_reply(server->auth, &request->exchange, status, body, bytes);

    MHD_add_response_header(response, PEER_SIGNATURE_FIELD, signature.text);
    pthread_mutex_lock(&server->lock);
    assert(!visit->response);
    visit->status = status;
    visit->response = response;
    if (visit->deferred) {
        MHD_resume_connection(request->connection);
        count_answer(server);
    }
    pthread_mutex_unlock(&server->lock);
}

void peer_reply_error(struct peer_request *request, unsigned status, const struct error *err)
{
    peer_reply(request, status, err->text, strlen(err->text));
}

/* Unless it has been resumed since it last produced. False if the server is stopping. */
static bool suspend_stream(struct peer_stream *stream)
{
    struct peer_server *server = stream->server;

    pthread_mutex_lock(&server->lock);
    bool goes_on = !server->stopping;
    if (goes_on) {
        MHD_suspend_connection(stream->connection);
        if (atomic_compare_exchange_strong(&stream->state, &(int){STREAM_RUNNING},
                                           STREAM_SUSPENDED))
            server->suspended_streams++;
        else
            MHD_resume_connection(stream->connection);
    }
    pthread_mutex_unlock(&server->lock);
    return goes_on;
}

/* Whether the caller must now resume the connection. Until it has, the server cannot stop. */
static bool was_suspended(struct peer_stream *stream)
{
    return atomic_exchange(&stream->state, STREAM_RESUMED) == STREAM_SUSPENDED;
}

static void resume_connection(struct peer_stream *stream)
{
    MHD_resume_connection(stream->connection);
    if (--stream->server->suspended_streams == 0)
        pthread_cond_signal(&stream->server->idle);
}

void peer_stream_resume(struct peer_stream *stream)
{
    struct peer_server *server = stream->server;

    if (!was_suspended(stream))
        return;
    pthread_mutex_lock(&server->lock);
    resume_connection(stream);
    pthread_mutex_unlock(&server->lock);
}

static ssize_t take_unsent(struct peer_stream *stream, char *out, size_t room)
{
    size_t bytes = MIN(room, stream->unsent.length);

    memcpy(out, stream->unsent.data, bytes);
    buffer_consume(&stream->unsent, bytes);
    return (ssize_t)bytes;
}

/* libmicrohttpd offers the room that it was asked for, but does not promise to. */
static ssize_t produce(struct peer_stream *stream, char *out, size_t room)
{
    if (room >= stream->max_piece_bytes)
        return stream->produce(stream, (uint8_t *)out);
    uint8_t *piece = xmalloc(stream->max_piece_bytes);
    ssize_t bytes = stream->produce(stream, piece);

    if (bytes > 0) {
        buffer_add(&stream->unsent, piece, (size_t)bytes);
        bytes = take_unsent(stream, out, room);
    }
    free(piece);
    return bytes;
}

static ssize_t read_stream(void *context, UNUSED uint64_t position, char *out, size_t room)
{
    struct peer_stream *stream = context;

    if (stream->unsent.length)
        return take_unsent(stream, out, room);
    stream->state = STREAM_RUNNING;
    ssize_t bytes = produce(stream, out, room);
    if (bytes == PEER_STREAM_END)
        return MHD_CONTENT_READER_END_OF_STREAM;
    return bytes || suspend_stream(stream) ? bytes : MHD_CONTENT_READER_END_WITH_ERROR;
}

static void end_stream(void *context)
{
    struct peer_stream *stream = context;

    pthread_mutex_lock(&stream->server->lock);
    list_remove(&stream->link);
    pthread_mutex_unlock(&stream->server->lock);
    buffer_free(&stream->unsent);
    stream->ended(stream);
}

void peer_reply_stream(struct peer_request *request, struct peer_stream *stream)
{
    struct visit *visit = visit_of(request);

    assert(!visit->deferred && !visit->response);
    stream->server = visit->server;
    stream->connection = request->connection;
    pthread_mutex_lock(&visit->server->lock);
    list_push_back(&visit->server->streams, &stream->link);
    pthread_mutex_unlock(&visit->server->lock);
    visit->status = MHD_HTTP_OK;
    visit->response = MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, stream->max_piece_bytes,
                                                        read_stream, stream, end_stream);
    /* The body ends with the connection, and is not chunked. */
    MHD_set_response_options(visit->response, MHD_RF_HTTP_1_0_COMPATIBLE_STRICT, MHD_RO_END);
}

static void reply_text(struct visit *visit, unsigned status, const char *text)
{
    peer_reply(&visit->request, status, text, strlen(text));
}

bool peer_read_whole(struct peer_request *request, const struct wire *wire)
{
    if (!wire_ended(wire))
        reply_text(visit_of(request), MHD_HTTP_BAD_REQUEST, "the message is malformed");
    return wire_ended(wire);
}

static void complain(struct visit *visit, enum peer_verdict verdict, const char *reason)
{
    _Atomic int64_t *quiet_until_ms = &visit->server->quiet_until_ms[verdict];
    int64_t now_ms = clock_monotonic_ms();

    visit->server->refusals++;
    if (now_ms < *quiet_until_ms)
        return;
    *quiet_until_ms = now_ms + COMPLAINT_INTERVAL_MS;
    message("refused a peer message from %s: %s", address_format_host(&visit->request.sender).text,
            reason);
}

static void refuse(struct visit *visit, enum peer_verdict verdict, const char *reason)
{
    if (verdict == PEER_NEEDS_TICKET) {
        reply_text(visit, MHD_HTTP_UNAUTHORIZED, reason);
        return;
    }
    complain(visit, verdict, reason);
    if (verdict == PEER_FORGED) {
        visit->status = MHD_HTTP_FORBIDDEN;
        visit->response = copy_response(reason, strlen(reason));
    } else {
        reply_text(visit, verdict == PEER_REPLAYED ? MHD_HTTP_FORBIDDEN : MHD_HTTP_CONFLICT,
                   reason);
    }
}

static const struct peer_endpoint *find_endpoint(const struct peer_server *server, const char *path)
{
    for (size_t i = 0; i < server->endpoint_count; i++)
        if (strcmp(server->endpoints[i].path, path) == 0)
            return &server->endpoints[i];
    return NULL;
}

static enum peer_verdict judge_head(struct visit *visit, const char *method, const char *path)
{
    struct peer_request *request = &visit->request;
    const char *signature = strcmp(method, MHD_HTTP_METHOD_POST) == 0
                                ? MHD_lookup_connection_value(request->connection, MHD_HEADER_KIND,
                                                              PEER_SIGNATURE_FIELD)
                                : NULL;
    struct error err;
    enum peer_verdict verdict =
        peer_check_request(visit->server->auth, signature, path, &request->exchange, &err);

    request->sender = address_from_sockaddr(
        MHD_get_connection_info(request->connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)
            ->client_addr);
    visit->endpoint = find_endpoint(visit->server, path);
    if (verdict != PEER_GENUINE)
        refuse(visit, verdict, err.text);
    else if (!visit->endpoint)
        reply_text(visit, MHD_HTTP_NOT_FOUND, "that node offers no such service");
    return verdict;
}

static void collect(struct visit *visit, const char *data, size_t bytes)
{
    if (visit->response)
        return;
    if (bytes > visit->endpoint->max_body_bytes - visit->request.body.length)
        reply_text(visit, MHD_HTTP_CONTENT_TOO_LARGE, "the message is too long");
    else
        buffer_add(&visit->request.body, data, bytes);
}

/* False if the connection is to be closed instead. */
static bool dispatch(struct visit *visit)
{
    struct peer_server *server = visit->server;
    struct peer_request *request = &visit->request;

    if (!peer_check_body(server->auth, &request->exchange, request->body.data,
                         request->body.length)) {
        refuse(visit, PEER_FORGED, "the message was altered");
        return true;
    }
    pthread_mutex_lock(&server->lock);
    bool is_taken = !server->is_paused;
    server->unanswered += is_taken;
    pthread_mutex_unlock(&server->lock);
    if (!is_taken)
        return false;

    visit->endpoint->handle(visit->endpoint->context, request);
    if (!visit->deferred) {
        pthread_mutex_lock(&server->lock);
        count_answer(server);
        pthread_mutex_unlock(&server->lock);
    }
    return true;
}

static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
                                  const char *path, const char *method, UNUSED const char *version,
                                  const char *upload, size_t *upload_bytes, void **state)
{
    struct visit *visit = *state;

    if (!visit && ((struct peer_server *)context)->is_paused)
        return MHD_NO;
    if (!visit) {
        *state = visit = xcalloc(1, sizeof *visit);
        visit->server = context;
        visit->request.connection = connection;
        /* Answering now closes the connection, which only a stranger deserves. */
        if (judge_head(visit, method, path) != PEER_FORGED)
            return MHD_YES;
    } else if (*upload_bytes) {
        collect(visit, upload, *upload_bytes);
        *upload_bytes = 0;
        return MHD_YES;
    } else if (!visit->response) {
        if (!dispatch(visit))
            return MHD_NO;
        if (visit->deferred)
            return MHD_YES;
    }
    assert(visit->response);
    return MHD_queue_response(connection, visit->status, visit->response);
}

static void on_completed(UNUSED void *context, UNUSED struct MHD_Connection *connection,
                         void **state, UNUSED enum MHD_RequestTerminationCode code)
{
    struct visit *visit = *state;

    if (!visit)
        return;
    if (visit->response)
        MHD_destroy_response(visit->response);
    buffer_free(&visit->request.body);
    free(visit);
}

static void add_connection(void *server, int fd, const struct sockaddr *peer, socklen_t length)
{
    MHD_add_connection(((struct peer_server *)server)->daemon, fd, peer, length);
}

int peer_server_resume(struct peer_server *server, struct error *err)
{
    assert(!server->accepting);
    server->is_paused = false;
    server->accepting = accept_thread_start(server->listener, add_connection, server, err);
    return server->accepting ? 0 : -1;
}

void peer_server_pause(struct peer_server *server)
{
    accept_thread_stop(&server->accepting);
    pthread_mutex_lock(&server->lock);
    server->is_paused = true;
    while (server->unanswered)
        pthread_cond_wait(&server->idle, &server->lock);
    pthread_mutex_unlock(&server->lock);
}

bool peer_server_has_streams(struct peer_server *server)
{
    pthread_mutex_lock(&server->lock);
    bool has_some = !list_is_empty(&server->streams);
    pthread_mutex_unlock(&server->lock);
    return has_some;
}

static void server_free(struct peer_server *server)
{
    pthread_cond_destroy(&server->idle);
    pthread_mutex_destroy(&server->lock);
    close(server->listener);
    free(server->endpoints);
    free(server);
}

struct peer_server *peer_server_start(const struct peer_server_settings *settings,
                                      struct error *err)
{
    struct peer_server *server = xcalloc(1, sizeof *server);

    server->listener = settings->listener;
    server->auth = settings->auth;
    server->endpoints =
        xmemdup(settings->endpoints, settings->endpoint_count * sizeof *server->endpoints);
    server->endpoint_count = settings->endpoint_count;
    pthread_mutex_init(&server->lock, NULL);
    pthread_cond_init(&server->idle, NULL);
    list_init(&server->streams);
    /* clang-format off */
    server->daemon = MHD_start_daemon(
        MHD_USE_EPOLL_INTERNAL_THREAD | MHD_ALLOW_SUSPEND_RESUME | MHD_USE_TURBO |
            MHD_USE_NO_LISTEN_SOCKET,
        0, NULL, NULL, on_request, server,
        MHD_OPTION_THREAD_POOL_SIZE, settings->threads ? settings->threads : 2U,
        MHD_OPTION_CONNECTION_LIMIT, (unsigned)MAX_CONNECTIONS,
        MHD_OPTION_CONNECTION_MEMORY_LIMIT, (size_t)CONNECTION_MEMORY_BYTES,
        MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)IDLE_SECONDS,
        MHD_OPTION_SIGPIPE_HANDLED_BY_APP, 1,
        MHD_OPTION_NOTIFY_COMPLETED, on_completed, NULL,
        MHD_OPTION_END);
    /* clang-format on */
    if (!server->daemon)
        error_sys(err, errno, "cannot start the peer server");
    else if (peer_server_resume(server, err) < 0)
        MHD_stop_daemon(server->daemon);
    else
        return server;
    server_free(server);
    return NULL;
}

void peer_server_stop(struct peer_server *server)
{
    if (!server)
        return;
    peer_server_pause(server);
    pthread_mutex_lock(&server->lock);
    server->stopping = true;
    list_for_each(stream, &server->streams, struct peer_stream, link)
        if (was_suspended(stream))
            resume_connection(stream);
    while (server->suspended_streams)
        pthread_cond_wait(&server->idle, &server->lock);
    pthread_mutex_unlock(&server->lock);
    MHD_stop_daemon(server->daemon);
    server_free(server);
}

uint64_t peer_server_refusals(const struct peer_server *server)
{
    return server->refusals;
}
