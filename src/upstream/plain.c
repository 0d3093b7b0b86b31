/* The source for the commonest request: plain HTTP/1.1, straight to its origin. For a small object,
 * libcurl's own work would cost a third of the CPU. */
#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "base/alloc.h"
#include "http/parser.h"
#include "upstream/driver.h"
#include "upstream/egress.h"
#include "upstream/keepalive.h"
#include "upstream/response_head.h"
#include "upstream/uplink.h"
#include "upstream/upload.h"

enum { MAX_READ_BYTES = 256 * 1024, HEAD_READ_BYTES = 16 * 1024, READS_PER_TURN = 8 };
enum { UPLOAD_PIECE_BYTES = 64 * 1024 };

/* The head start of the first address (RFC 8305, section 5). */
enum { RIVAL_DELAY_MS = 200 };

struct plain {
    struct attempt *attempt;
    struct task proceed;

    /* Until one of them has connected, there may be two. */
    struct origin_connection *connection, *rival;
    bool is_connected, has_tried_rival;
    int connect_failure; /* an errno value */
    struct timer rival_start, connect_deadline;

    struct buffer unsent; /* of the request */
    size_t upload_offset;
    bool has_whole_request; /* gone into `unsent` */

    bool may_read, has_hung_up, has_heard;
    struct buffer line; /* the start of one of the head's */
    struct response_head head;
    struct body_parser body;
    bool is_reusable;
};

/* Each step of a response gives one of these. */
enum step { STEP_ON, STEP_ENDED };

static struct loop *loop_of(const struct plain *plain)
{
    return plain->attempt->upstream->loop;
}

bool plain_source_takes(const struct attempt *attempt)
{
    const struct fetch_plan *plan = attempt->plan;

    return plan->url.scheme == URL_HTTP && !attempt_uses_parent(attempt) && !plan->url.userinfo &&
           !plan_needs_own_connection(plan) && !attempt->config->source_addresses.count;
}

/* Ends */

static enum step end(struct plain *plain, unsigned failure_status)
{
    plain->attempt->failure_status = failure_status;
    plain->is_reusable &= !failure_status;
    return STEP_ENDED;
}

static enum step fail(struct plain *plain, const char *cause)
{
    struct attempt *attempt = plain->attempt;

    if (plain->head.is_complete)
        error_set(&attempt->failure, "the origin's response broke off: %s", cause);
    else
        error_set(&attempt->failure, "no valid response from %s: %s", attempt->plan->url.host,
                  cause);
    return end(plain, 502);
}

static enum step fail_to_connect(struct plain *plain)
{
    struct attempt *attempt = plain->attempt;
    int cause = plain->connect_failure;

    if (cause == EMFILE || cause == ENFILE)
        loop_post(loop_of(plain), attempt->upstream->shortage);
    error_set(&attempt->failure, "cannot connect to %s port %u: %s", attempt->plan->url.host,
              attempt->plan->url.port, strerror(cause));
    return end(plain, cause == ETIMEDOUT ? 504 : 502);
}

/* The request */

static void begin_request(struct plain *plain)
{
    const struct fetch_plan *plan = plain->attempt->plan;
    const char *authority = plan->url.text + strlen("http://");
    struct buffer *out = &plain->unsent;

    buffer_truncate(out, 0);
    buffer_add_text(out, plan->method);
    buffer_add_char(out, ' ');
    buffer_add_text(out, plan->is_about_server ? "*" : plan->url.target);
    buffer_add_text(out, " HTTP/1.1\r\nHost: ");
    buffer_add(out, authority, (size_t)(plan->url.target - authority));
    buffer_add_text(out, "\r\n");
    fields_write(&plan->fields, out);
    if (plan->upload && plan->upload_bytes == LENGTH_UNKNOWN)
        buffer_add_text(out, "Transfer-Encoding: chunked\r\n");
    else if (plan->upload)
        buffer_printf(out, "Content-Length: %" PRIu64 "\r\n", plan->upload_bytes);
    buffer_add_text(out, "\r\n");
    plain->upload_offset = 0;
    plain->has_whole_request = !plan->upload;
}

static void add_upload(struct plain *plain)
{
    struct attempt *attempt = plain->attempt;
    bool is_chunked = attempt->plan->upload_bytes == LENGTH_UNKNOWN;
    char data[UPLOAD_PIECE_BYTES];
    size_t bytes = upload_take(attempt, &plain->upload_offset, data, sizeof data);

    if (attempt->awaits_upload)
        return;
    if (is_chunked)
        buffer_printf(&plain->unsent, "%zx\r\n", bytes);
    buffer_add(&plain->unsent, data, bytes);
    if (is_chunked)
        buffer_add_text(&plain->unsent, "\r\n");
    plain->has_whole_request = !bytes;
}

/* A failure is left for reading to find, since the origin may have answered before it left. */
static void send_request(struct plain *plain)
{
    struct buffer *unsent = &plain->unsent;

    plain->attempt->is_unrepeatable |= !method_is_idempotent(plain->attempt->plan->method);
    for (ssize_t sent = 1; sent > 0;) {
        if (!plain->has_whole_request && unsent->length < UPLOAD_PIECE_BYTES)
            add_upload(plain);
        sent =
            unsent->length ? send(plain->connection->watch.fd, unsent->data, unsent->length, 0) : 0;
        if (sent > 0)
            buffer_consume(unsent, (size_t)sent);
    }
}

/* Connecting */

static void socket_ready(struct watch *watch, uint32_t events);

static struct origin_connection *hold(struct plain *plain, struct origin_connection *connection)
{
    if (connection) {
        connection->holder = plain;
        connection->watch.ready = socket_ready;
    }
    return connection;
}

static struct origin_connection *dial(struct plain *plain, const struct address *address)
{
    const struct attempt *attempt = plain->attempt;
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    struct origin_connection *connection = NULL;

    if (fd >= 0) {
        egress_mark(attempt->config, fd);
        connection =
            keepalive_connect(attempt->upstream->keepalive, fd, attempt->plan->url.host, address);
    }
    if (!connection) {
        plain->connect_failure = errno;
        loop_post(loop_of(plain), &plain->proceed);
    }
    return hold(plain, connection);
}

static void dial_rival(struct timer *timer)
{
    struct plain *plain = container_of(timer, struct plain, rival_start);

    loop_cancel_timer(loop_of(plain), timer);
    plain->has_tried_rival = true;
    plain->rival = dial(plain, plain->attempt->rival);
}

static void give_up_connecting(struct timer *timer)
{
    struct plain *plain = container_of(timer, struct plain, connect_deadline);

    plain->connect_failure = ETIMEDOUT;
    fail_to_connect(plain);
    plain->attempt->events->ended(plain->attempt);
}

static void connect_afresh(struct plain *plain)
{
    const struct attempt *attempt = plain->attempt;

    plain->is_connected = plain->may_read = plain->has_hung_up = false;
    plain->has_tried_rival = !attempt->rival;
    plain->connection = dial(plain, &attempt->response.server);
    if (attempt->rival)
        loop_set_timer(loop_of(plain), &plain->rival_start, RIVAL_DELAY_MS);
    loop_set_timer(loop_of(plain), &plain->connect_deadline, attempt_connect_ms(attempt));
}

/* The response */

static enum step end_head(struct plain *plain)
{
    const struct attempt *attempt = plain->attempt;
    unsigned status = plain->head.status;
    bool has_body = strcmp(attempt->plan->method, "HEAD") != 0 && status != 204 && status != 304;

    plain->is_reusable = plain->head.keeps_alive && !(has_body && attempt->is_close_delimited);
    plain->body = body_parser_for(has_body ? attempt->body_bytes : 0);
    plain->body.is_lenient = true;
    if (has_body && attempt->is_close_delimited)
        plain->body = body_parser_for(INT64_MAX);
    return STEP_ON;
}

static enum step take_head_line(struct plain *plain, struct slice *input)
{
    struct attempt *attempt = plain->attempt;
    const char *end_of_line = memchr(input->text, '\n', input->length);
    struct slice line = {input->text,
                         end_of_line ? (size_t)(end_of_line + 1 - input->text) : input->length};

    *input = (struct slice){input->text + line.length, input->length - line.length};
    if (plain->line.length || !end_of_line) {
        buffer_add(&plain->line, line.text, line.length);
        line = (struct slice){plain->line.data, plain->line.length};
    }

    int rc = end_of_line ? response_head_add(&plain->head, attempt, line)
                         : response_head_check_start(&plain->head, attempt, line);

    if (end_of_line)
        buffer_truncate(&plain->line, 0);
    if (rc < 0 || (plain->head.is_complete && !attempt->events->head(attempt))) {
        error_wrap(&attempt->failure, "bad response from %s", attempt->plan->url.host);
        return end(plain, 502);
    }
    return plain->head.is_complete ? end_head(plain) : STEP_ON;
}

static enum step take_input(struct plain *plain, struct slice input)
{
    struct attempt *attempt = plain->attempt;
    unsigned result = PARSE_MORE;
    struct error err;

    while (input.length && !plain->head.is_complete)
        if (take_head_line(plain, &input) == STEP_ENDED)
            return STEP_ENDED;
    if (!plain->head.is_complete)
        return STEP_ON;
    do {
        struct slice content;

        result = body_parse(&plain->body, &input, &content, &err);
        if (content.length)
            attempt->events->body(attempt, content.text, content.length);
    } while (result == PARSE_MORE && input.length);

    if (result == PARSE_MORE)
        return STEP_ON;
    plain->is_reusable &= result == PARSE_DONE && !input.length && !plain->has_hung_up &&
                          plain->has_whole_request && !plain->unsent.length;
    /* The content is whole by its trailers, which are dropped in any case. */
    return result == PARSE_DONE || plain->body.is_in_trailers
               ? end(plain, 0)
               : fail(plain, "its chunks are malformed");
}

/* `cause` is an errno value, or 0 after a clean close. */
static enum step take_close(struct plain *plain, int cause)
{
    plain->is_reusable = false;
    if (plain->connection->is_reused && !plain->has_heard) {
        if (plain->attempt->is_unrepeatable)
            return fail(plain, "it closed the connection, and this request cannot be repeated");
        keepalive_release(&plain->connection, false);
        begin_request(plain);
        connect_afresh(plain);
        return STEP_ON;
    }
    if (!cause && plain->head.is_complete && plain->attempt->is_close_delimited)
        return end(plain, 0);
    return fail(plain, cause ? strerror(cause) : "it closed the connection");
}

static enum step receive(struct plain *plain)
{
    struct attempt *attempt = plain->attempt;
    size_t wanted = plain->head.is_complete ? attempt->buffer_bytes
                                            : MIN(attempt->buffer_bytes, HEAD_READ_BYTES);
    char data[MAX_READ_BYTES];
    ssize_t got = recv(plain->connection->watch.fd, data, MIN(wanted, sizeof data), 0);

    plain->may_read = got > 0 && ((size_t)got == MIN(wanted, sizeof data) || plain->has_hung_up);
    if (got <= 0)
        return got < 0 && errno == EAGAIN ? STEP_ON : take_close(plain, got ? errno : 0);
    plain->has_heard = true;
    attempt_note_progress(attempt);
    return take_input(plain, (struct slice){data, (size_t)got});
}

static enum step advance(struct plain *plain)
{
    if (!plain->connection && !plain->has_tried_rival)
        dial_rival(&plain->rival_start);
    if (!plain->is_connected)
        return plain->connection || plain->rival ? STEP_ON : fail_to_connect(plain);
    assert(plain->connection);
    send_request(plain);

    /* The head's reader goes next, so that the body need not be copied while it has no place. */
    int reads = plain->head.is_complete ? READS_PER_TURN : 1;

    for (int i = 0; i < reads && plain->may_read && !plain->attempt->is_paused; i++)
        if (receive(plain) == STEP_ENDED)
            return STEP_ENDED;
    if (plain->may_read && !plain->attempt->is_paused)
        loop_post(loop_of(plain), &plain->proceed);
    return STEP_ON;
}

static void proceed(struct task *task)
{
    struct plain *plain = container_of(task, struct plain, proceed);

    if (advance(plain) == STEP_ON)
        return;
    keepalive_release(&plain->connection, plain->is_reusable);
    plain->attempt->events->ended(plain->attempt);
}

/* One of the connections has been made, or has failed. */
static void settle_race(struct plain *plain, struct origin_connection *connection)
{
    bool is_rival = connection == plain->rival;
    int cause = 0;

    getsockopt(connection->watch.fd, SOL_SOCKET, SO_ERROR, &cause, &(socklen_t){sizeof cause});
    if (cause) {
        plain->connect_failure = cause;
        keepalive_release(is_rival ? &plain->rival : &plain->connection, false);
        return;
    }
    keepalive_release(is_rival ? &plain->connection : &plain->rival, false);
    plain->connection = connection;
    plain->rival = NULL;
    plain->is_connected = plain->has_tried_rival = true;
    loop_cancel_timer(loop_of(plain), &plain->rival_start);
    loop_cancel_timer(loop_of(plain), &plain->connect_deadline);
    if (is_rival)
        plain->attempt->events->rival_won(plain->attempt);
}

static void socket_ready(struct watch *watch, uint32_t events)
{
    struct origin_connection *connection = container_of(watch, struct origin_connection, watch);
    struct plain *plain = connection->holder;

    if (!plain->is_connected)
        settle_race(plain, connection);
    if (plain->is_connected) {
        plain->may_read |= events != EPOLLOUT;
        plain->has_hung_up |= (events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0;
    }
    proceed(&plain->proceed);
}

/* The source */

static bool start(struct attempt *attempt)
{
    const struct fetch_plan *plan = attempt->plan;
    struct upstream *upstream = attempt->upstream;
    struct plain *plain = attempt->state = xmalloc(sizeof *plain);

    *plain = (struct plain){
        .attempt = attempt,
        .proceed.run = proceed,
        .rival_start.expired = dial_rival,
        .connect_deadline.expired = give_up_connecting,
    };
    attempt->buffer_bytes = uplink_portion(
        upstream->uplink, driver_receive_bytes(keepalive_count_busy(upstream->keepalive)));
    begin_request(plain);
    /* An upload that cannot be sent again is not risked on a connection that may be closing. */
    if (!plan->upload || upload_is_kept(plan) || !method_is_idempotent(plan->method))
        plain->connection = hold(
            plain, keepalive_take(upstream->keepalive, plan->url.host, &attempt->response.server));
    plain->is_connected = plain->connection;
    if (!plain->is_connected)
        connect_afresh(plain);
    else if (plan->upload)
        loop_post(upstream->loop, &plain->proceed);
    else
        send_request(plain);
    return true;
}

static void resume(struct attempt *attempt)
{
    proceed(&((struct plain *)attempt->state)->proceed);
}

static void stop(struct attempt *attempt)
{
    struct plain *plain = attempt->state;

    keepalive_release(&plain->connection, false);
    keepalive_release(&plain->rival, false);
    loop_cancel_task(loop_of(plain), &plain->proceed);
    loop_cancel_timer(loop_of(plain), &plain->rival_start);
    loop_cancel_timer(loop_of(plain), &plain->connect_deadline);
    buffer_free(&plain->unsent);
    buffer_free(&plain->line);
    free(plain);
}

const struct source plain_source = {start, resume, stop};
