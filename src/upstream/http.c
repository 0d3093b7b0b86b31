/* The source for HTTP and HTTPS origins, and for anything behind a parent. libcurl speaks. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "base/alloc.h"
#include "base/size.h"
#include "upstream/driver.h"
#include "upstream/http_request.h"
#include "upstream/uplink.h"

enum { MAX_RESPONSE_HEAD_KIB = 96, MAX_RESPONSE_FIELDS = 1000 };

struct http {
    struct http_request request;
    struct transfer transfer;
    size_t head_bytes;
    bool has_head;
    char curl_error[CURL_ERROR_SIZE];
};

static int read_length(struct attempt *attempt)
{
    struct elements lengths = {.fields = &attempt->response.fields, .name = "Content-Length"};
    struct slice element;

    while (elements_next(&lengths, &element)) {
        const char *text = element.text;
        uint64_t length;

        if (!number_scan(&text, &length) || text != element.text + element.length ||
            length > INT64_MAX ||
            (attempt->body_bytes != LENGTH_UNKNOWN && attempt->body_bytes != length))
            return error_set(&attempt->failure, "its Content-Length is not one number");
        attempt->body_bytes = length;
    }
    return 0;
}

static int read_framing(struct attempt *attempt, CURL *handle)
{
    static const char *const compressions[] = {"gzip", "x-gzip", "deflate", "compress"};
    const struct fields *fields = &attempt->response.fields;
    bool is_chunked = fields_has_element(fields, "Transfer-Encoding", "chunked");
    long version = 0;

    attempt->body_bytes = LENGTH_UNKNOWN;
    for (size_t i = 0; i < ARRAY_LENGTH(compressions); i++)
        if (fields_has_element(fields, "Transfer-Encoding", compressions[i]))
            return error_set(&attempt->failure, "it uses a Transfer-Encoding that was not offered");
    if (!is_chunked && read_length(attempt) < 0)
        return -1;
    if (attempt->response.status == 204)
        attempt->body_bytes = 0;
    curl_easy_getinfo(handle, CURLINFO_HTTP_VERSION, &version);
    attempt->is_close_delimited =
        !is_chunked && attempt->body_bytes == LENGTH_UNKNOWN && version < CURL_HTTP_VERSION_2;
    return 0;
}

static void end_interim_head(struct attempt *attempt)
{
    fields_remove_hop_by_hop(&attempt->response.fields);
    if (attempt->response.status != 100) /* lfcd has sent its own */
        attempt->events->interim(attempt);
    fields_free(&attempt->response.fields);
    attempt->response.status = 0;
}

static int end_final_head(struct attempt *attempt)
{
    struct http *http = attempt->state;
    struct response *response = &attempt->response;

    if (response->status == 407 && attempt_uses_parent(attempt))
        return error_set(&attempt->failure, "it demands a login; see parent in lfcd.conf(5)");
    if (response->status == 101 && !attempt->plan->may_upgrade)
        return error_set(&attempt->failure, "it switched protocols unasked");
    if (read_framing(attempt, http->transfer.handle) < 0)
        return -1;
    if (response->status == 101)
        attempt->socket = fcntl(http->request.socket, F_DUPFD_CLOEXEC, 0);
    fields_remove_hop_by_hop(&response->fields);
    fields_remove(&response->fields, slice_of("Content-Length"));
    http->has_head = attempt->events->head(attempt);
    return http->has_head ? 0 : -1;
}

static bool has_too_many(const struct fields *fields)
{
    size_t count = 0;

    for (struct field field = {0}; fields_next(fields, &field);)
        count++;
    return count > MAX_RESPONSE_FIELDS;
}

static int read_head_line(struct attempt *attempt, struct slice line)
{
    struct http *http = attempt->state;
    struct response *response = &attempt->response;

    http->head_bytes += line.length;
    if (http->head_bytes > KiB(MAX_RESPONSE_HEAD_KIB))
        return error_set(&attempt->failure, "its head is larger than %d KiB",
                         MAX_RESPONSE_HEAD_KIB);
    if (!response->status) {
        long status = 0;

        curl_easy_getinfo(http->transfer.handle, CURLINFO_RESPONSE_CODE, &status);
        response->status = (unsigned)status;
        return status < 100 || status > 999 ? error_set(&attempt->failure, "it has no status") : 0;
    }
    if (*line.text != '\r' && *line.text != '\n') {
        fields_add_line(&response->fields, line);
        return 0;
    }
    if (has_too_many(&response->fields))
        return error_set(&attempt->failure, "it has more than %d fields", MAX_RESPONSE_FIELDS);
    if (response->status >= 200 || response->status == 101)
        return end_final_head(attempt);
    end_interim_head(attempt);
    return 0;
}

static size_t take_head_line(const char *line, size_t size, size_t count, void *context)
{
    struct attempt *attempt = context;
    const struct http *http = attempt->state;
    size_t bytes = size * count;

    attempt_note_progress(attempt);
    if (http->has_head) /* a trailer */
        return bytes;
    return read_head_line(attempt, (struct slice){line, bytes}) < 0 ? 0 : bytes;
}

/* libcurl reads on for as long as the socket has data, so the pause must come from in here. */
static size_t take_body(const char *data, size_t size, size_t count, void *context)
{
    struct attempt *attempt = context;
    struct http *http = attempt->state;

    attempt_note_progress(attempt);
    attempt->events->body(attempt, data, size * count);
    if (attempt->is_paused)
        driver_pause(&http->transfer, true);
    return size * count;
}

static void describe_failure(struct attempt *attempt, CURLcode result)
{
    const struct http *http = attempt->state;
    const struct url *url = &attempt->plan->url;
    const char *parent = attempt_uses_parent(attempt) ? "the parent proxy for " : "";
    const char *cause = *http->curl_error ? http->curl_error : curl_easy_strerror(result);
    long code = 0;

    curl_easy_getinfo(http->transfer.handle, CURLINFO_OS_ERRNO, &code);
    if (http->has_head) {
        error_set(&attempt->failure, "the origin's response broke off: %s", cause);
    } else if (*attempt->failure.text && attempt->failure.code) { /* from its socket */
        error_wrap(&attempt->failure, "cannot connect to %s%s", parent, url->host);
    } else if (*attempt->failure.text) {
        error_wrap(&attempt->failure, "bad response from %s%s", parent, url->host);
    } else if (result == CURLE_COULDNT_CONNECT) {
        if (code == 0 || code == EMFILE || code == ENFILE) /* libcurl keeps no errno for these */
            loop_post(attempt->upstream->loop, attempt->upstream->shortage);
        error_set(&attempt->failure, "cannot connect to %s%s port %u: %s", parent, url->host,
                  url->port, code ? strerror((int)code) : cause);
    } else {
        error_set(&attempt->failure, "no valid response from %s%s: %s", parent, url->host, cause);
    }
    attempt->failure_status = result == CURLE_OPERATION_TIMEDOUT ? 504 : 502;
}

static void transfer_ended(struct transfer *transfer, CURLcode result)
{
    struct http *http = container_of(transfer, struct http, transfer);
    struct attempt *attempt = http->request.attempt;

    if (result == CURLE_OK && strcmp(attempt->plan->method, "CONNECT") == 0) {
        const char *server = NULL;

        curl_easy_getinfo(transfer->handle, CURLINFO_PRIMARY_IP, &server);
        http_request_note_server(&http->request, server); /* for a tunnel, only the log needs it */
        curl_easy_getinfo(transfer->handle, CURLINFO_ACTIVESOCKET, &http->request.socket);
        attempt->socket = fcntl(http->request.socket, F_DUPFD_CLOEXEC, 0);
    } else if (result != CURLE_OK || !http->has_head) {
        describe_failure(attempt, result ? result : CURLE_PARTIAL_FILE);
    }
    attempt->events->ended(attempt);
}

static bool start(struct attempt *attempt)
{
    struct http *http = attempt->state = xmalloc(sizeof *http);
    CURL *handle = curl_easy_init();

    *http = (struct http){
        .request = {.attempt = attempt, .socket = -1},
        .transfer = {.handle = handle, .ended = transfer_ended, .sends = attempt->plan->upload},
    };
    if (!handle)
        return false;
    http_request_prepare(&http->request, handle);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, http->curl_error);
    if (strcmp(attempt->plan->method, "CONNECT") != 0) {
        curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, take_head_line);
        curl_easy_setopt(handle, CURLOPT_HEADERDATA, attempt);
        curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, take_body);
        curl_easy_setopt(handle, CURLOPT_WRITEDATA, attempt);
    }

    http->transfer.receive_bytes = uplink_portion(attempt->upstream->uplink, SIZE_MAX);

    bool is_added = driver_add(attempt->upstream->driver, &http->transfer);
    attempt->buffer_bytes = http->transfer.receive_bytes;
    return is_added;
}

static void resume(struct attempt *attempt)
{
    struct http *http = attempt->state;

    attempt->awaits_upload = false; /* libcurl asks again */
    driver_pause(&http->transfer, attempt->is_paused);
}

static void stop(struct attempt *attempt)
{
    struct http *http = attempt->state;

    driver_remove(attempt->upstream->driver, &http->transfer);
    http_request_free(&http->request);
    free(http);
}

const struct source http_source = {start, resume, stop};
