/* The source for HTTPS, tunnels, connections of a client's own, and anything behind a parent.
 * libcurl speaks. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "base/alloc.h"
#include "upstream/driver.h"
#include "upstream/http_request.h"
#include "upstream/response_head.h"
#include "upstream/uplink.h"

struct http {
    struct http_request request;
    struct transfer transfer;
    struct response_head head;
    bool has_head; /* that the fetch has accepted */
    char curl_error[CURL_ERROR_SIZE];
};

static size_t take_head_line(const char *line, size_t size, size_t count, void *context)
{
    struct attempt *attempt = context;
    struct http *http = attempt->state;
    size_t bytes = size * count;

    attempt_note_progress(attempt);
    if (http->has_head) /* a trailer */
        return bytes;
    if (response_head_add(&http->head, attempt, (struct slice){line, bytes}) < 0)
        return 0;
    if (!http->head.is_complete)
        return bytes;
    if (http->head.status == 101)
        attempt->socket = fcntl(http->request.socket, F_DUPFD_CLOEXEC, 0);
    http->has_head = attempt->events->head(attempt);
    return http->has_head ? bytes : 0;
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
