#include "upstream/response_head.h"

#include <ctype.h>
#include <string.h>

#include "base/size.h"

enum { MAX_RESPONSE_HEAD_KIB = 96, MAX_RESPONSE_FIELDS = 1000 };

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
    if (attempt->body_bytes == LENGTH_UNKNOWN && fields_get(lengths.fields, lengths.name))
        return error_set(&attempt->failure, "its Content-Length is empty");
    return 0;
}

static int read_framing(struct response_head *head, struct attempt *attempt)
{
    static const char *const compressions[] = {"gzip", "x-gzip", "deflate", "compress"};
    const struct fields *fields = &attempt->response.fields;
    bool is_coded = fields_get(fields, "Transfer-Encoding");
    bool is_chunked = is_coded && fields_has_element(fields, "Transfer-Encoding", "chunked");

    attempt->body_bytes = LENGTH_UNKNOWN;
    for (size_t i = 0; is_coded && i < ARRAY_LENGTH(compressions); i++)
        if (fields_has_element(fields, "Transfer-Encoding", compressions[i]))
            return error_set(&attempt->failure, "it uses a Transfer-Encoding that was not offered");
    if (!is_chunked && read_length(attempt) < 0)
        return -1;

    /* Where the framing is in doubt, so is the start of the next response. */
    bool is_in_doubt =
        (is_coded && (head->is_http_1_0 || fields_get(fields, "Content-Length"))) ||
        (head->status == 204 && attempt->body_bytes != LENGTH_UNKNOWN && attempt->body_bytes);

    if (head->status == 204)
        attempt->body_bytes = 0;
    attempt->is_close_delimited =
        !is_chunked && attempt->body_bytes == LENGTH_UNKNOWN && !head->is_multiplexed;
    head->keeps_alive =
        !is_in_doubt && !fields_has_element(fields, "Connection", "close") &&
        (!head->is_http_1_0 || fields_has_element(fields, "Connection", "keep-alive"));
    return 0;
}

static void end_interim_head(struct response_head *head, struct attempt *attempt)
{
    fields_remove_hop_by_hop(&attempt->response.fields);
    if (head->status != 100) /* lfcd has sent its own */
        attempt->events->interim(attempt);
    fields_free(&attempt->response.fields);
    head->status = head->field_count = 0;
}

static int end_final_head(struct response_head *head, struct attempt *attempt)
{
    if (head->status == 407 && attempt_uses_parent(attempt))
        return error_set(&attempt->failure, "it demands a login; see parent in lfcd.conf(5)");
    if (head->status == 101 && !attempt->plan->may_upgrade)
        return error_set(&attempt->failure, "it switched protocols unasked");
    if (read_framing(head, attempt) < 0)
        return -1;
    fields_remove_hop_by_hop(&attempt->response.fields);
    fields_remove(&attempt->response.fields, slice_of("Content-Length"));
    head->is_complete = true;
    return 0;
}

/* The line ends in LF, at which every scan here stops. */
static int read_status_line(struct response_head *head, struct attempt *attempt, struct slice line)
{
    const char *version = line.text + strlen("HTTP/");
    const char *digits = version + strspn(version, "0123456789.");
    size_t blanks = strspn(digits, " \t");
    uint64_t status;

    digits += blanks;
    if (!isdigit((unsigned char)*version) || !blanks || !number_scan(&digits, &status) ||
        status < 100 || status > 999)
        return error_set(&attempt->failure, "it has no status");
    head->status = attempt->response.status = (unsigned)status;
    head->is_http_1_0 = strncmp(version, "1.0", strlen("1.0")) == 0;
    head->is_multiplexed = *version > '1' && attempt->plan->url.scheme == URL_HTTPS;
    return 0;
}

int response_head_check_start(const struct response_head *head, struct attempt *attempt,
                              struct slice start)
{
    if (head->bytes + start.length > KiB(MAX_RESPONSE_HEAD_KIB))
        return error_set(&attempt->failure, "its head is larger than %d KiB",
                         MAX_RESPONSE_HEAD_KIB);
    if (!head->status && strncasecmp(start.text, "HTTP/", MIN(start.length, strlen("HTTP/"))) != 0)
        return error_set(&attempt->failure, "it is not HTTP");
    return 0;
}

int response_head_add(struct response_head *head, struct attempt *attempt, struct slice line)
{
    if (response_head_check_start(head, attempt, line) < 0)
        return -1;
    head->bytes += line.length;
    if (memchr(line.text, '\0', line.length))
        return error_set(&attempt->failure, "its head holds a NUL");
    if (!head->status)
        return read_status_line(head, attempt, line);
    if (*line.text != '\r' && *line.text != '\n') {
        if (!isblank((unsigned char)*line.text) && ++head->field_count > MAX_RESPONSE_FIELDS)
            return error_set(&attempt->failure, "it has more than %d fields", MAX_RESPONSE_FIELDS);
        fields_add_line(&attempt->response.fields, line);
        return 0;
    }
    if (head->status >= 200 || head->status == 101)
        return end_final_head(head, attempt);
    end_interim_head(head, attempt);
    return 0;
}
