#include "proxy/frontend.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/filter.h>
#include <linux/tcp.h>
#include <microhttpd.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "proxy/exchange.h"

/* A head, a copy of its cookies and an index of its fields must fit in a connection's memory. */
enum { CONNECTION_BYTES = 128 * 1024, UPLOAD_BUFFER_BYTES = 256 * 1024 };

/* libmicrohttpd moves on to the next request only once it has answered this one. So when lfcd's own
 * reply is out, the library gets an empty one to send, while a sink stands in for the socket. */
struct frontend {
    struct loop *loop;
    struct MHD_Daemon *daemon;
    struct watch watch;
    struct task run;
    struct MHD_Response *empty;
    int sink[2];
    struct client *arriving; /* during MHD_add_connection() */
};

static void run_daemon(struct task *task)
{
    struct frontend *frontend = container_of(task, struct frontend, run);
    MHD_UNSIGNED_LONG_LONG wait_ms;

    MHD_run(frontend->daemon);
    if (MHD_get_timeout(frontend->daemon, &wait_ms) == MHD_YES && wait_ms == 0)
        loop_post(frontend->loop, task);
}

static void daemon_ready(struct watch *watch, UNUSED uint32_t events)
{
    struct frontend *frontend = container_of(watch, struct frontend, watch);

    /* At once, so that a new request is answered in this turn of the loop. */
    loop_cancel_task(frontend->loop, &frontend->run);
    run_daemon(&frontend->run);
}

static void suspend(struct client *client)
{
    if (!client->is_suspended)
        MHD_suspend_connection(client->connection);
    client->is_suspended = true;
}

static void resume(struct client *client)
{
    struct frontend *frontend = client->worker->frontend;

    if (!client->is_suspended)
        return;
    client->is_suspended = false;
    MHD_resume_connection(client->connection);
    loop_post(frontend->loop, &frontend->run);
}

static void unpark_socket(struct client *client)
{
    if (client->parked_fd < 0)
        return;
    dup3(client->parked_fd, client->watch.fd, O_CLOEXEC);
    close(client->parked_fd);
    client->parked_fd = -1;
}

static struct client *client_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

static void connection_changed(void *context, struct MHD_Connection *connection, void **slot,
                               enum MHD_ConnectionNotificationCode code)
{
    struct frontend *frontend = context;

    if (code == MHD_CONNECTION_NOTIFY_STARTED) {
        *slot = frontend->arriving;
        frontend->arriving->connection = connection;
        frontend->arriving = NULL;
    } else {
        unpark_socket(*slot);
        client_destroy(*slot);
    }
}

/* The only place where the target can be had as it was sent. */
static void *target_read(UNUSED void *context, const char *target,
                         struct MHD_Connection *connection)
{
    struct client *client = client_of(connection);

    free(client->target);
    client->target = xstrdup(target ? target : "");
    if (target)
        request_prepare(connection, (char *)target);
    return client;
}

static void head_read(struct client *client, const char *method, const char *version)
{
    struct request_line line = {method, client->target, version};
    struct exchange *exchange = exchange_create(client->worker, client);
    struct error err;
    unsigned refusal = request_read(&exchange->request, client->connection, &line, &err);

    client_set_state(client, CLIENT_SENDING);
    exchange_begin(exchange, refusal, &err);
    if (exchange->reply.status)
        suspend(client); /* refused: this also holds back "100 Continue" */
}

static void body_read(struct client *client, const char *data, size_t bytes)
{
    struct upload *upload = &client->exchange->request.upload;

    if (bytes) {
        buffer_add(&upload->data, data, bytes);
        client_note_progress(client);
    } else {
        upload->has_ended = true;
        client_set_state(client, CLIENT_WAITING);
    }
    if (!bytes || upload->data.length >= UPLOAD_BUFFER_BYTES ||
        client->exchange->request.is_connect)
        suspend(client);
    exchange_wake(client->exchange);
}

static enum MHD_Result handle(void *context, struct MHD_Connection *connection,
                              UNUSED const char *path, const char *method, const char *version,
                              const char *data, size_t *bytes, void **slot)
{
    const struct frontend *frontend = context;
    struct client *client = *slot;

    switch (client->state) {
    case CLIENT_IDLE:
        head_read(client, method, version);
        break;
    case CLIENT_SENDING:
    case CLIENT_WAITING:
    case CLIENT_TUNNELLED:
        body_read(client, data, *bytes);
        break;
    case CLIENT_ANSWERED:
        return MHD_queue_response(connection, MHD_HTTP_NO_CONTENT, frontend->empty);
    case CLIENT_DORMANT:
    case CLIENT_LINGERING:
        suspend(client);
        client_set_state(client, client->state);
        break;
    case CLIENT_CLOSING:
        return MHD_NO;
    }
    *bytes = 0;
    return MHD_YES;
}

static void request_ended(UNUSED void *context, struct MHD_Connection *connection,
                          UNUSED void **slot, UNUSED enum MHD_RequestTerminationCode code)
{
    struct client *client = client_of(connection);

    unpark_socket(client);
    if (client->state != CLIENT_ANSWERED)
        return;
    client_set_state(client, CLIENT_IDLE);
    if (client->worker->is_draining)
        client_close(client);
}

/* A socket that takes any amount, and never has anything to read. */
static int open_sink(int sink[2])
{
    struct sock_filter drop = BPF_STMT(BPF_RET | BPF_K, 0);
    struct sock_fprog filter = {1, &drop};

    if (socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, sink) < 0)
        return -1;
    return setsockopt(sink[1], SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter);
}

static struct MHD_Daemon *start_daemon(struct frontend *frontend)
{
    /* clang-format off */
    return MHD_start_daemon(
        MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME | MHD_USE_TURBO |
            MHD_USE_SUPPRESS_DATE_NO_CLOCK,
        0, NULL, NULL, handle, frontend,
        MHD_OPTION_SIGPIPE_HANDLED_BY_APP, 1,
        MHD_OPTION_CONNECTION_LIMIT, (unsigned)INT_MAX,
        MHD_OPTION_CONNECTION_MEMORY_LIMIT, (size_t)CONNECTION_BYTES,
        MHD_OPTION_NOTIFY_CONNECTION, connection_changed, frontend,
        MHD_OPTION_URI_LOG_CALLBACK, target_read, frontend,
        MHD_OPTION_NOTIFY_COMPLETED, request_ended, frontend,
        MHD_OPTION_END);
    /* clang-format on */
}

struct frontend *frontend_create(struct loop *loop, struct error *err)
{
    struct frontend *frontend = xmalloc(sizeof *frontend);

    *frontend = (struct frontend){
        .loop = loop, .watch.ready = daemon_ready, .run.run = run_daemon, .sink = {-1, -1}};
    frontend->empty = MHD_create_response_from_buffer(0, NULL, MHD_RESPMEM_PERSISTENT);
    if (frontend->empty && open_sink(frontend->sink) == 0 &&
        (frontend->daemon = start_daemon(frontend))) {
        frontend->watch.fd =
            MHD_get_daemon_info(frontend->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
        if (loop_watch(loop, &frontend->watch, EPOLLIN) == 0)
            return frontend;
    }
    error_sys(err, errno, "cannot start libmicrohttpd");
    frontend_destroy(frontend);
    return NULL;
}

void frontend_destroy(struct frontend *frontend)
{
    loop_watch(frontend->loop, &frontend->watch, 0);
    if (frontend->daemon) {
        MHD_run(frontend->daemon); /* it refuses to stop while a resume is pending */
        MHD_stop_daemon(frontend->daemon);
    }
    loop_cancel_task(frontend->loop, &frontend->run);
    if (frontend->empty)
        MHD_destroy_response(frontend->empty);
    if (frontend->sink[0] >= 0) {
        close(frontend->sink[0]);
        close(frontend->sink[1]);
    }
    free(frontend);
}

void frontend_serve(struct client *client)
{
    struct frontend *frontend = client->worker->frontend;

    frontend->arriving = client;
    MHD_add_connection(frontend->daemon, client->watch.fd, &client->address.any,
                       address_length(&client->address));
    if (frontend->arriving) {
        client->watch.fd = -1; /* the library closes what it refuses */
        client_destroy(client);
        frontend->arriving = NULL;
    }
    loop_post(frontend->loop, &frontend->run);
}

void frontend_want_body(struct client *client)
{
    if (client->state == CLIENT_SENDING && client->is_suspended) {
        client_note_progress(client);
        resume(client);
    }
}

/* Then the library cannot hold any of another request. */
static bool has_sent_one_head_only(const struct client *client)
{
    const union MHD_ConnectionInfo *head =
        MHD_get_connection_info(client->connection, MHD_CONNECTION_INFO_REQUEST_HEADER_SIZE);
    struct tcp_info tcp = {0};

    return head &&
           getsockopt(client->watch.fd, IPPROTO_TCP, TCP_INFO, &tcp, &(socklen_t){sizeof tcp}) ==
               0 &&
           tcp.tcpi_bytes_received == head->header_size;
}

/* Between requests the library wipes all of a connection's memory, and so makes it resident. Many
 * connections carry only one request, so the first wipe waits for a second. */
void frontend_next(struct client *client)
{
    bool is_first = !client->has_been_answered;

    client->has_been_answered = true;
    if (is_first && has_sent_one_head_only(client)) {
        client_set_state(client, CLIENT_DORMANT);
        return;
    }
    client_set_state(client, CLIENT_ANSWERED);
    if (client->state == CLIENT_CLOSING)
        return;
    client->parked_fd = fcntl(client->watch.fd, F_DUPFD_CLOEXEC, 0);
    if (client->parked_fd < 0 ||
        dup3(client->worker->frontend->sink[0], client->watch.fd, O_CLOEXEC) < 0) {
        unpark_socket(client);
        client_linger(client);
        return;
    }
    resume(client);
}

void frontend_close(struct client *client)
{
    unpark_socket(client);
    shutdown(client->watch.fd, SHUT_RD); /* the library sees the end of its input */
    resume(client);
}
