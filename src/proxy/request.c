#include "proxy/request.h"

#include <microhttpd.h>
#include <string.h>

#include "base/alloc.h"
#include "base/size.h"
#include "http/range.h"

enum { MAX_HEAD_KIB = 48, MAX_TARGET_KIB = 16, MAX_FIELDS = 500 };

/* Declared as the length of a CONNECT's body, so that libmicrohttpd hands over the bytes that it
 * read along with the head. */
static const char ENDLESS[] = "1000000000000000000";

/* Before 0.9.76 the library hides NULs, folded lines and empty names, and only the gaps between the
 * strings that it parsed in place give them away. */
static const bool HIDES_FAULTS = MHD_VERSION < 0x00097600;

struct reading {
    struct fields *fields;
    size_t count;
    const char *end; /* of the previous line's text */
    struct error *err;
    int rc;
};

/* The library indexes a query's arguments and the first Cookie field, and a few thousand of either
 * exhaust a connection's memory. So it gets to see one argument, and this as the first field. */
static const char NO_COOKIES[] = "";

void request_prepare(struct MHD_Connection *connection, char *target)
{
    for (char *separator = target; (separator = strchr(separator, '&'));)
        *separator = '_';
    MHD_set_connection_value(connection, MHD_HEADER_KIND, "Cookie", NO_COOKIES);
    if (!strchr(target, '/') && strchr(target, ':'))
        MHD_set_connection_value(connection, MHD_HEADER_KIND, "Content-Length", ENDLESS);
}

static bool has_control(struct slice text)
{
    for (size_t i = 0; i < text.length; i++)
        if (((unsigned char)text.text[i] < ' ' && text.text[i] != '\t') || text.text[i] == 0x7f)
            return true;
    return false;
}

static bool follows(const char *next, const char *end, size_t line_ends)
{
    return !HIDES_FAULTS || (uintptr_t)next - (uintptr_t)end <= 2 * line_ends;
}

static int check_field(const struct reading *reading, struct slice name, struct slice value)
{
    if (!follows(name.text, reading->end, 1))
        return error_set(reading->err, "a field is folded over several lines or holds a NUL");
    if (!slice_is_token(name))
        return error_set(reading->err, "\"%.64s\" is not a valid field name", name.text);
    if (strpbrk(value.text, "\r\n"))
        return error_set(reading->err, "the field %.64s holds a line break", name.text);
    return 0;
}

static enum MHD_Result read_field(void *context, UNUSED enum MHD_ValueKind kind, const char *name,
                                  size_t name_length, const char *value, size_t value_length)
{
    struct reading *reading = context;

    if (value == ENDLESS || value == NO_COOKIES)
        return MHD_YES;
    reading->rc = check_field(reading, (struct slice){name, name_length},
                              (struct slice){value, value_length});
    if (reading->rc < 0 || ++reading->count > MAX_FIELDS)
        return MHD_NO;
    fields_add(reading->fields, name, value);
    reading->end = value + value_length;
    return MHD_YES;
}

static unsigned read_fields(struct request *request, struct MHD_Connection *connection,
                            const struct request_line *line, struct error *err)
{
    size_t head_bytes =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_REQUEST_HEADER_SIZE)->header_size;
    struct reading reading = {
        .fields = &request->fields, .end = line->version + strlen(line->version), .err = err};

    if (head_bytes > KiB(MAX_HEAD_KIB)) {
        error_set(err, "the request's head is larger than %d KiB", MAX_HEAD_KIB);
        return MHD_HTTP_REQUEST_HEADER_FIELDS_TOO_LARGE;
    }
    MHD_get_connection_values_n(connection, MHD_HEADER_KIND, read_field, &reading);
    if (reading.count > MAX_FIELDS) {
        error_set(err, "the request has more than %d fields", MAX_FIELDS);
        return MHD_HTTP_REQUEST_HEADER_FIELDS_TOO_LARGE;
    }
    if (reading.rc == 0 && !follows(line->method + head_bytes, reading.end, 2))
        reading.rc = error_set(err, "a field has no name or holds a NUL");
    return reading.rc < 0 ? MHD_HTTP_BAD_REQUEST : 0;
}

/* Whatever two parsers could frame differently is refused (RFC 9112, section 6). */
static int read_framing(struct request *request, struct MHD_Connection *connection,
                        struct error *err)
{
    const struct fields *fields = &request->fields;
    const char *length = fields_get(fields, "Content-Length");
    const char *coding =
        MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Transfer-Encoding");

    if (length && coding)
        return error_set(err, "the request has both Content-Length and Transfer-Encoding");
    if (coding && (request->is_http_1_0 || request->is_connect))
        return error_set(err, "this kind of request cannot have a Transfer-Encoding");
    if (coding &&
        (strcasecmp(coding, "chunked") != 0 || fields_count(fields, "Transfer-Encoding") > 1))
        return error_set(err, "the only Transfer-Encoding understood is one \"chunked\"");
    if (length && (fields_count(fields, "Content-Length") > 1 ||
                   !number_parse(length, &request->body_bytes) || request->body_bytes > INT64_MAX))
        return error_set(err, "Content-Length must be one number");
    if (coding)
        request->body_bytes = LENGTH_UNKNOWN;
    request->has_body = request->body_bytes || (length && !request->is_get && !request->is_head);
    return 0;
}

static int read_url(struct request *request, const struct request_line *line, struct error *err)
{
    const char *target = line->target, *host = fields_get(&request->fields, "Host");
    size_t hosts = fields_count(&request->fields, "Host");

    if (hosts > 1 || (!hosts && !request->is_http_1_0 && !request->is_connect))
        return error_set(err, "the request needs exactly one Host field");
    if (has_control(slice_of(target)) || strpbrk(target, " \t") ||
        !follows(line->version, line->method + strlen(line->method) + strlen(target), 1))
        return error_set(err, "the target holds a space or a control character");

    int rc;
    request->is_about_server = strcmp(target, "*") == 0 && strcmp(line->method, "OPTIONS") == 0;
    request->is_origin_form = !request->is_connect && (*target == '/' || request->is_about_server);
    if (request->is_connect) {
        const char *port = strrchr(target, ':');

        if (!port || !port[1] || strpbrk(port, "]") || strpbrk(target, "/@?#"))
            return error_set(err, "the target of CONNECT must be HOST:PORT");
        rc = url_compose(URL_HTTPS, target, "/", &request->url, err);
    } else if (request->is_origin_form) {
        if (!host)
            return error_set(err, "the request names no Host");
        rc = url_compose(URL_HTTP, host, *target == '/' ? target : "/", &request->url, err);
    } else {
        rc = url_parse(target, &request->url, err);
        request->is_about_server = rc == 0 && strcmp(line->method, "OPTIONS") == 0 &&
                                   !strpbrk(strstr(target, "//") + strlen("//"), "/?");
    }
    return rc < 0 ? error_wrap(err, "bad target or Host") : 0;
}

static void read_connection_options(struct request *request)
{
    static const char *const rebuilt[] = {"Host", "Content-Length", "Expect", NULL};
    struct fields *fields = &request->fields;
    const char *upgrade = fields_get(fields, "Upgrade");

    request->keeps_alive =
        !fields_has_element(fields, "Connection", "close") &&
        !fields_has_element(fields, "Proxy-Connection", "close") &&
        (!request->is_http_1_0 || fields_has_element(fields, "Connection", "keep-alive"));
    if (upgrade && strcasecmp(upgrade, "websocket") == 0 && request->is_get &&
        !request->is_http_1_0 && fields_has_element(fields, "Connection", "upgrade"))
        request->upgrade = xstrdup(upgrade);
    fields_remove_hop_by_hop(fields);
    fields_remove_each(fields, rebuilt);
}

unsigned request_read(struct request *request, struct MHD_Connection *connection,
                      const struct request_line *line, struct error *err)
{
    request->method = xstrdup(line->method);
    request->is_get = strcmp(line->method, "GET") == 0;
    request->is_head = strcmp(line->method, "HEAD") == 0;
    request->is_connect = strcmp(line->method, "CONNECT") == 0;
    request->is_http_1_0 = strcmp(line->version, "HTTP/1.0") == 0;

    if (!slice_is_token(slice_of(line->method))) {
        error_set(err, "the method is not a valid name");
        return MHD_HTTP_BAD_REQUEST;
    }
    if (strlen(line->target) > KiB(MAX_TARGET_KIB)) {
        error_set(err, "the URL is longer than %d KiB", MAX_TARGET_KIB);
        return MHD_HTTP_URI_TOO_LONG;
    }
    unsigned status = read_fields(request, connection, line, err);
    if (status)
        return status;
    if (read_framing(request, connection, err) < 0 || read_url(request, line, err) < 0)
        return MHD_HTTP_BAD_REQUEST;
    read_connection_options(request);
    return 0;
}

void request_free(struct request *request)
{
    free(request->method);
    free(request->upgrade);
    url_free(&request->url);
    fields_free(&request->fields);
    buffer_free(&request->upload.data);
}

bool method_is_safe(const char *method)
{
    return strcmp(method, "GET") == 0 || strcmp(method, "HEAD") == 0 ||
           strcmp(method, "OPTIONS") == 0 || strcmp(method, "TRACE") == 0;
}

bool method_is_idempotent(const char *method)
{
    return method_is_safe(method) || strcmp(method, "PUT") == 0 || strcmp(method, "DELETE") == 0;
}
