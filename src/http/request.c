#include "http/request.h"

#include <string.h>

#include "base/alloc.h"
#include "base/size.h"
#include "http/range.h"

/* Whatever two parsers could frame differently is refused (RFC 9112, section 6). */
static int read_framing(struct request *request, struct error *err)
{
    const struct fields *fields = &request->fields;
    const char *length = fields_get(fields, "Content-Length");
    const char *coding = fields_get(fields, "Transfer-Encoding");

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
    if (request->is_connect) /* all that follows its head is the tunnel's */
        request->body_bytes = 0;
    request->has_body = request->body_bytes ||
                        (length && !request->is_get && !request->is_head && !request->is_connect);
    request->upload.has_ended = !request->body_bytes;
    return 0;
}

static int read_url(struct request *request, const char *target, struct error *err)
{
    const char *host = fields_get(&request->fields, "Host");
    size_t hosts = fields_count(&request->fields, "Host");

    if (hosts > 1 || (!hosts && !request->is_http_1_0 && !request->is_connect))
        return error_set(err, "the request needs exactly one Host field");

    int rc;
    request->is_about_server = strcmp(target, "*") == 0 && strcmp(request->method, "OPTIONS") == 0;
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
        request->is_about_server = rc == 0 && strcmp(request->method, "OPTIONS") == 0 &&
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
    request->expects_continue = request->body_bytes && !request->is_http_1_0 &&
                                fields_has_element(fields, "Expect", "100-continue");
    if (upgrade && strcasecmp(upgrade, "websocket") == 0 && request->is_get &&
        !request->is_http_1_0 && fields_has_element(fields, "Connection", "upgrade"))
        request->upgrade = xstrdup(upgrade);
    fields_remove_hop_by_hop(fields);
    fields_remove_each(fields, rebuilt);
}

static void set_method(struct request *request, struct slice method)
{
    request->method = xstrndup(method.text, method.length);
    request->is_get = strcmp(request->method, "GET") == 0;
    request->is_head = strcmp(request->method, "HEAD") == 0;
    request->is_connect = strcmp(request->method, "CONNECT") == 0;
}

unsigned request_read(struct request *request, const struct head *head, struct error *err)
{
    struct slice lines = head->field_lines, name, value;
    char *target = xstrndup(head->target.text, head->target.length);

    *request = (struct request){.is_http_1_0 = head->is_http_1_0};
    set_method(request, head->method);
    while (head_take_field(&lines, &name, &value))
        fields_add_slices(&request->fields, name, value);

    bool is_valid = read_framing(request, err) == 0 && read_url(request, target, err) == 0;
    if (is_valid)
        read_connection_options(request);
    free(target);
    return is_valid ? 0 : 400;
}

struct request request_make(const char *method, struct url url, struct fields fields)
{
    struct request request = {.url = url, .fields = fields, .upload.has_ended = true};

    set_method(&request, slice_of(method));
    return request;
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
