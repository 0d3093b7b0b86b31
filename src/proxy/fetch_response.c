/* Takes in an origin's response: its head, whatever precedes that, and its body. */
#include "proxy/fetch_private.h"

#include <fcntl.h>
#include <microhttpd.h>
#include <string.h>

#include "base/clock.h"
#include "base/size.h"
#include "http/date.h"

enum { MAX_HEAD_KIB = 96, MAX_FIELDS = 1000, MAX_SKIPPED_KIB = 16, MIN_PAUSE_BYTES = 32 * 1024 };

static int read_length(struct fetch *fetch)
{
    struct elements lengths = {.fields = &fetch->response.fields, .name = "Content-Length"};
    struct slice element;

    while (elements_next(&lengths, &element)) {
        const char *text = element.text;
        uint64_t length;

        if (!number_scan(&text, &length) || text != element.text + element.length ||
            length > INT64_MAX ||
            (fetch->body_bytes != LENGTH_UNKNOWN && fetch->body_bytes != length))
            return error_set(&fetch->failure, "its Content-Length is not one number");
        fetch->body_bytes = length;
    }
    return 0;
}

static int read_framing(struct fetch *fetch)
{
    static const char *const compressions[] = {"gzip", "x-gzip", "deflate", "compress"};
    const struct fields *fields = &fetch->response.fields;
    bool is_chunked = fields_has_element(fields, "Transfer-Encoding", "chunked");
    long version = 0;

    fetch->body_bytes = LENGTH_UNKNOWN;
    for (size_t i = 0; i < ARRAY_LENGTH(compressions); i++)
        if (fields_has_element(fields, "Transfer-Encoding", compressions[i]))
            return error_set(&fetch->failure, "it uses a Transfer-Encoding that was not offered");
    if (!is_chunked && read_length(fetch) < 0)
        return -1;
    if (fetch->response.status == 204)
        fetch->body_bytes = 0;
    curl_easy_getinfo(fetch->transfer.handle, CURLINFO_HTTP_VERSION, &version);
    fetch->is_close_delimited =
        !is_chunked && fetch->body_bytes == LENGTH_UNKNOWN && version < CURL_HTTP_VERSION_2;
    return 0;
}

static void end_interim_head(struct fetch *fetch)
{
    struct response *response = &fetch->response;

    if (response->status != 100) { /* lfcd has sent its own */
        fields_remove_hop_by_hop(&response->fields);
        buffer_printf(&fetch->interim, "HTTP/1.1 %u %s\r\n", response->status,
                      MHD_get_reason_phrase_for(response->status));
        fields_write(&response->fields, &fetch->interim);
        buffer_add_text(&fetch->interim, "\r\n");
        fetch_notify(fetch);
    }
    fields_free(&response->fields);
    response->status = 0;
}

static int end_final_head(struct fetch *fetch)
{
    struct response *response = &fetch->response;

    if (response->status == 503 && fetch_can_fail_over(fetch))
        return error_set(&fetch->failure, "it is unavailable");
    if (response->status == 407 && fetch_uses_parent(fetch))
        return error_set(&fetch->failure, "it demands a login; see parent in lfcd.conf(5)");
    if (response->status == 101 && !fetch->plan.may_upgrade)
        return error_set(&fetch->failure, "it switched protocols unasked");
    if (response->status == 101)
        fetch->taken_socket = fcntl(fetch->socket, F_DUPFD_CLOEXEC, 0);
    if (read_framing(fetch) < 0)
        return -1;
    fields_remove_hop_by_hop(&response->fields);
    fields_remove(&response->fields, slice_of("Content-Length"));
    response->received_at = clock_unix_seconds();
    if (!fields_get(&response->fields, "Date"))
        fields_add(&response->fields, "Date", date_format((int64_t)response->received_at).text);

    int step = fetch_consider_redirect(fetch);
    if (step) /* a short body is heard out, to keep the connection */
        return step > 0 && fetch->body_bytes <= KiB(MAX_SKIPPED_KIB) ? 0 : -1;
    fetch->has_head = true;
    fetch_notify(fetch);
    return 0;
}

static bool has_too_many(const struct fields *fields)
{
    size_t count = 0;

    for (struct field field = {0}; fields_next(fields, &field);)
        count++;
    return count > MAX_FIELDS;
}

static int read_head_line(struct fetch *fetch, struct slice line)
{
    struct response *response = &fetch->response;

    fetch->head_bytes += line.length;
    if (fetch->head_bytes > KiB(MAX_HEAD_KIB))
        return error_set(&fetch->failure, "its head is larger than %d KiB", MAX_HEAD_KIB);
    if (!response->status) {
        long status = 0;

        curl_easy_getinfo(fetch->transfer.handle, CURLINFO_RESPONSE_CODE, &status);
        response->status = (unsigned)status;
        return status < 100 || status > 999 ? error_set(&fetch->failure, "it has no status") : 0;
    }
    if (*line.text != '\r' && *line.text != '\n') {
        fields_add_line(&response->fields, line);
        return 0;
    }
    if (has_too_many(&response->fields))
        return error_set(&fetch->failure, "it has more than %d fields", MAX_FIELDS);
    if (response->status >= 200 || response->status == 101)
        return end_final_head(fetch);
    end_interim_head(fetch);
    return 0;
}

static size_t take_head_line(const char *line, size_t size, size_t count, void *context)
{
    struct fetch *fetch = context;
    size_t bytes = size * count;

    fetch_note_progress(fetch);
    if (fetch->has_head) /* a trailer */
        return bytes;
    return read_head_line(fetch, (struct slice){line, bytes}) < 0 ? 0 : bytes;
}

/* Returns whether more is welcome. */
static bool keep_for_owner(struct fetch *fetch, const char *data, size_t bytes)
{
    if (fetch->body_taken == fetch->body.length)
        fetch_notify(fetch);
    buffer_add(&fetch->body, data, bytes);
    /* The head may show that a large body is not needed, and reading on would open the window. */
    if (!fetch->received_bytes && fetch->body_bytes >= MiB(16) &&
        fetch->body_bytes != LENGTH_UNKNOWN)
        return false;
    return fetch->body.length < MAX(fetch->transfer.receive_bytes, MIN_PAUSE_BYTES);
}

/* libcurl reads on for as long as the socket has data, so the pause must come from in here. */
static size_t take_body(const char *data, size_t size, size_t count, void *context)
{
    struct fetch *fetch = context;
    size_t bytes = size * count;

    if (!fetch->has_head) /* of a redirect */
        return bytes;
    bool wants_more = fetch->sink ? fetch->sink(fetch->sink_context, data, bytes)
                                  : keep_for_owner(fetch, data, bytes);

    fetch_note_progress(fetch);
    worker_count(fetch->worker, COUNTER_BYTES_FROM_ORIGIN, bytes);
    fetch->received_bytes += bytes;
    if (!wants_more && fetch->received_bytes != fetch->body_bytes) {
        fetch->is_paused = fetch->wants_pause = true;
        curl_easy_pause(fetch->transfer.handle, CURLPAUSE_RECV);
    }
    return bytes;
}

void fetch_prepare_response(struct fetch *fetch, CURL *handle)
{
    curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, take_head_line);
    curl_easy_setopt(handle, CURLOPT_HEADERDATA, fetch);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, take_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, fetch);
}

struct slice fetch_peek(const struct fetch *fetch)
{
    return (struct slice){buffer_text(&fetch->body) + fetch->body_taken,
                          fetch->body.length - fetch->body_taken};
}

void fetch_consume(struct fetch *fetch, size_t bytes)
{
    fetch->body_taken += bytes;
    if (fetch->body_taken < fetch->body.length)
        return;
    fetch->body_taken = 0;
    buffer_truncate(&fetch->body, 0);
    fetch_resume(fetch);
}

void fetch_divert(struct fetch *fetch, fetch_sink *sink, void *context, struct task *wake)
{
    struct slice arrived = fetch_peek(fetch);

    fetch->sink = sink;
    fetch->sink_context = context;
    fetch->wake = wake;
    if (!arrived.length || sink(context, arrived.text, arrived.length))
        fetch_resume(fetch);
    buffer_free(&fetch->body);
    fetch->body_taken = 0;
    fetch_notify(fetch);
}
