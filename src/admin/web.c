#include "admin/web.h"

#include <errno.h>
#include <fcntl.h>
#include <microhttpd.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "base/accept_thread.h"
#include "base/alloc.h"
#include "base/clock.h"
#include "base/json.h"
#include "base/pool.h"
#include "http/fields.h"

enum { MAX_CONNECTIONS = 128, MAX_PER_ADDRESS = 16, IDLE_SECONDS = 10 };
enum { CONNECTION_BYTES = 256 << 10 }; /* room for the longest URL as an argument */
enum { MAX_BODY_BYTES = 8 << 20 };
enum { POLL_MS = 10, FAREWELL_MS = 2000 };

struct web {
    const struct endpoint *endpoints;
    struct server *server;
    struct MHD_Daemon *daemon;
    int listener;
    struct accept_thread *accepting;
    struct pool *streams;
    bool is_local; /* on a Unix socket, whose permissions say who may call */
    atomic_bool is_paused, is_stopping;
    atomic_uint changes; /* that are being made, by answers that do not stream */
    atomic_uint replies; /* of such answers, until they have been sent */
};

/* What is kept of a request until its reply has been sent. */
struct request_state {
    struct buffer body;
    bool is_counted; /* among the replies */
};

/* An inquiry, and what its endpoint need not see. */
struct visit {
    struct inquiry inquiry;
    struct web *web;
    const struct endpoint *endpoint;
    struct fields arguments;
    struct job job;
    int pipe; /* to the connection's thread if the answer streams, or else -1 */
};

const char *inquiry_argument(const struct inquiry *inquiry, const char *name)
{
    return fields_get(&container_of(inquiry, struct visit, inquiry)->arguments, name);
}

bool inquiry_end_line(struct inquiry *inquiry)
{
    const struct visit *visit = container_of(inquiry, struct visit, inquiry);

    json_close(&inquiry->out, '}');
    buffer_add_char(&inquiry->out, '\n');
    while (visit->pipe >= 0 && inquiry->out.length > 0) {
        ssize_t written = write(visit->pipe, inquiry->out.data, inquiry->out.length);

        if (written < 0 && errno != EINTR)
            return false;
        buffer_consume(&inquiry->out, (size_t)MAX(written, 0));
    }
    return !visit->web->is_stopping && !(visit->pipe >= 0 && inquiry->server->is_draining);
}

static void visit_free(struct visit *visit)
{
    if (visit->pipe >= 0)
        close(visit->pipe);
    config_release(&visit->inquiry.config);
    fields_free(&visit->arguments);
    buffer_free(&visit->inquiry.body);
    buffer_free(&visit->inquiry.out);
    free(visit);
}

static void write_failure(struct visit *visit, const char *text)
{
    buffer_truncate(&visit->inquiry.out, 0);
    json_open(&visit->inquiry.out, NULL, '{');
    json_add_text(&visit->inquiry.out, "error", text);
    inquiry_end_line(&visit->inquiry);
}

static void stream_answer(struct job *job)
{
    struct visit *visit = container_of(job, struct visit, job);
    struct error err = {0};
    int rc = visit->endpoint->answer(&visit->inquiry, &err);

    if (visit->web->server->is_handed_over && visit->web->server->is_draining)
        write_failure(visit, "lfcd has been upgraded; run the command again");
    else if (visit->web->is_stopping || visit->web->server->is_draining)
        write_failure(visit, "lfcd is stopping");
    else if (rc < 0)
        write_failure(visit, err.text);
    visit_free(visit);
}

static enum MHD_Result queue(struct MHD_Connection *connection, unsigned status,
                             const char *content_type, struct MHD_Response *response)
{
    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, "Content-Type",
                            content_type ? content_type : "application/json");
    MHD_add_response_header(response, "Cache-Control", "no-store");
    MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
    MHD_add_response_header(response, "Content-Security-Policy",
                            "default-src 'self'; img-src data:; base-uri 'none'");

    enum MHD_Result result = MHD_queue_response(connection, status, response);
    MHD_destroy_response(response);
    return result;
}

/* This and the next two take over the visit. */
static enum MHD_Result send_whole(struct MHD_Connection *connection, struct visit *visit,
                                  unsigned status, const char *content_type)
{
    struct MHD_Response *response = MHD_create_response_from_buffer(
        visit->inquiry.out.length, visit->inquiry.out.data, MHD_RESPMEM_MUST_COPY);

    visit_free(visit);
    return queue(connection, status, content_type, response);
}

static enum MHD_Result refuse(struct MHD_Connection *connection, struct visit *visit,
                              unsigned status, const char *text)
{
    write_failure(visit, text);
    return send_whole(connection, visit, status, NULL);
}

static enum MHD_Result send_stream(struct MHD_Connection *connection, struct visit *visit)
{
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) < 0)
        return refuse(connection, visit, MHD_HTTP_SERVICE_UNAVAILABLE, strerror(errno));

    struct MHD_Response *response = MHD_create_response_from_pipe(ends[0]);
    if (!response)
        close(ends[0]);
    visit->pipe = ends[1];
    visit->job.work = stream_answer;
    pool_submit(visit->web->streams, &visit->job, NULL);
    return queue(connection, MHD_HTTP_OK, NULL, response);
}

static enum MHD_Result keep_argument(void *arguments, enum MHD_ValueKind kind UNUSED,
                                     const char *name, const char *value)
{
    if (*name)
        fields_add(arguments, name, value ? value : "");
    return MHD_YES;
}

static bool is_allowed(const struct config *config, struct MHD_Connection *connection)
{
    const union MHD_ConnectionInfo *info =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS);
    struct address client = address_from_sockaddr(info->client_addr);

    return config->status_allow.count ? networks_contain(&config->status_allow, &client)
                                      : config_serves(config, &client);
}

/* Sets `visit->endpoint` and returns 200, or else says why there is none. */
static unsigned route(struct visit *visit, const char *method, const char *path)
{
    unsigned status = MHD_HTTP_NOT_FOUND;

    if (strcmp(method, "HEAD") == 0)
        method = "GET";
    for (visit->endpoint = visit->web->endpoints; visit->endpoint->path; visit->endpoint++) {
        if (strcmp(visit->endpoint->path, path) != 0)
            continue;
        if (strcmp(visit->endpoint->method, method) == 0)
            return MHD_HTTP_OK;
        status = MHD_HTTP_METHOD_NOT_ALLOWED;
    }
    return status;
}

static enum MHD_Result gather_body(const struct web *web, void **state, const char *data,
                                   size_t *bytes)
{
    struct request_state *kept = *state = *state ? *state : xcalloc(1, sizeof *kept);
    struct buffer *body = &kept->body;

    if (body->length + *bytes > MAX_BODY_BYTES)
        return MHD_NO;
    if (web->is_local && *bytes)
        buffer_add(body, data, *bytes);
    *bytes = 0;
    return MHD_YES;
}

static void free_body(void *web, struct MHD_Connection *connection UNUSED, void **state,
                      enum MHD_RequestTerminationCode reason UNUSED)
{
    struct request_state *kept = *state;

    if (!kept)
        return;
    ((struct web *)web)->replies -= kept->is_counted;
    buffer_free(&kept->body);
    free(kept);
    *state = NULL;
}

static bool makes_change(const struct endpoint *endpoint)
{
    return strcmp(endpoint->method, "POST") == 0;
}

/* A change to a store that has been handed over would be lost. */
static int answer_whole(struct visit *visit, struct error *err)
{
    const struct endpoint *endpoint = visit->endpoint;
    struct web *web = visit->web;

    if (!makes_change(endpoint) || endpoint->upgrades)
        return endpoint->answer(&visit->inquiry, err);
    web->changes++;
    int rc = web->is_paused ? error_set(err, "lfcd is being upgraded; try again in a moment")
                            : endpoint->answer(&visit->inquiry, err);
    web->changes--;
    return rc;
}

static enum MHD_Result handle(void *context, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version UNUSED, const char *upload,
                              size_t *upload_bytes, void **state)
{
    struct web *web = context;
    struct request_state *kept = *state;
    struct error err = {0};

    /* An answer that came before the request's end would close the connection. */
    if (!*state || *upload_bytes)
        return gather_body(web, state, upload, upload_bytes);

    struct visit *visit = xmalloc(sizeof *visit);
    *visit =
        (struct visit){.inquiry = {.server = web->server, .config = server_config(web->server)},
                       .web = web,
                       .pipe = -1};
    visit->inquiry.body = kept->body;
    kept->body = (struct buffer){0};
    if (!web->is_local && !is_allowed(visit->inquiry.config, connection))
        return refuse(connection, visit, MHD_HTTP_FORBIDDEN,
                      "your address may not see this page; add it to status-allow, or to allow if "
                      "that is not set");

    unsigned status = route(visit, method, path);
    if (status != MHD_HTTP_OK)
        return refuse(connection, visit, status, MHD_get_reason_phrase_for(status));
    MHD_get_connection_values(connection, MHD_GET_ARGUMENT_KIND, keep_argument, &visit->arguments);
    if (web->server->is_draining && (visit->endpoint->streams || makes_change(visit->endpoint)))
        return refuse(connection, visit, MHD_HTTP_SERVICE_UNAVAILABLE,
                      "lfcd is draining: it stops when its transfers have ended");
    if (visit->endpoint->streams)
        return send_stream(connection, visit);
    kept->is_counted = true;
    web->replies++;
    if (visit->endpoint->text)
        buffer_add_text(&visit->inquiry.out, (const char *)visit->endpoint->text);
    else if (answer_whole(visit, &err) < 0)
        return refuse(connection, visit,
                      err.code == EINVAL ? MHD_HTTP_BAD_REQUEST : MHD_HTTP_CONFLICT, err.text);
    return send_whole(connection, visit, MHD_HTTP_OK, visit->endpoint->content_type);
}

static bool is_unix_socket(int fd)
{
    int domain = 0;

    getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &(socklen_t){sizeof domain});
    return domain == AF_UNIX;
}

static void add_connection(void *web, int fd, const struct sockaddr *peer, socklen_t length)
{
    MHD_add_connection(((struct web *)web)->daemon, fd, peer, length);
}

int web_resume(struct web *web, struct error *err)
{
    if (!web)
        return 0;
    web->is_paused = false;
    web->accepting = accept_thread_start(web->listener, add_connection, web, err);
    return web->accepting ? 0 : -1;
}

void web_pause(struct web *web)
{
    if (!web)
        return;
    accept_thread_stop(&web->accepting);
    poll(NULL, 0, POLL_MS); /* for the request of whoever has just connected */
    web->is_paused = true;
    while (web->changes)
        poll(NULL, 0, POLL_MS);
}

struct web *web_start(int listener, const struct endpoint *endpoints, struct server *server,
                      struct error *err)
{
    struct web *web = xcalloc(1, sizeof *web);

    web->listener = listener;
    web->endpoints = endpoints;
    web->server = server;
    web->is_local = is_unix_socket(listener);
    web->streams = pool_create("lfcd-command", MAX_CONNECTIONS);

    /* An operator may leave a list in a pager for as long as they like. */
    const struct MHD_OptionItem options[] = {
        {MHD_OPTION_CONNECTION_LIMIT, MAX_CONNECTIONS, NULL},
        {MHD_OPTION_PER_IP_CONNECTION_LIMIT, web->is_local ? 0 : MAX_PER_ADDRESS, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, web->is_local ? 0 : IDLE_SECONDS, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, web->is_local ? CONNECTION_BYTES : 32 << 10, NULL},
        {MHD_OPTION_END, 0, NULL},
    };
    web->daemon = MHD_start_daemon(MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_THREAD_PER_CONNECTION |
                                       MHD_USE_ITC | MHD_USE_NO_LISTEN_SOCKET,
                                   0, NULL, NULL, handle, web, MHD_OPTION_ARRAY, options,
                                   MHD_OPTION_NOTIFY_COMPLETED, free_body, web, MHD_OPTION_END);
    if (!web->daemon)
        error_sys(err, errno, "cannot start answering operators");
    else if (web_resume(web, err) == 0)
        return web;
    web_stop(web);
    return NULL;
}

void web_stop(struct web *web)
{
    if (!web)
        return;
    accept_thread_stop(&web->accepting);
    close(web->listener);
    web->is_stopping = true;
    for (int64_t deadline_ms = clock_monotonic_ms() + FAREWELL_MS;
         web->replies && clock_monotonic_ms() < deadline_ms;)
        poll(NULL, 0, POLL_MS);
    if (web->daemon)
        MHD_stop_daemon(web->daemon);
    pool_destroy(web->streams);
    free(web);
}
