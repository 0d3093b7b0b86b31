/* Makes libcurl send exactly the request that was planned, and nothing of its own. */
#include "proxy/fetch_private.h"

#include <errno.h>
#include <string.h>

#include "base/alloc.h"

/* While other addresses wait, one that does not answer gets no longer than this. */
enum { HASTY_CONNECT_MS = 2000 };

/* Less than the frontend takes in without being asked for more. */
enum { MAX_KEPT_UPLOAD_BYTES = 64 * 1024 };

static void add_line(struct fetch *fetch, const char *name, const char *separator,
                     const char *value)
{
    struct buffer *line = &fetch->worker->scratch;

    buffer_truncate(line, 0);
    buffer_add_text(line, name);
    buffer_add_text(line, separator);
    buffer_add_text(line, value);
    fetch->header_lines = curl_slist_append(fetch->header_lines, line->data);
}

/* To libcurl, "Name;" is an empty field and "Name:" is none. */
static void set_fields(struct fetch *fetch, CURL *handle, const char *authority)
{
    const struct fields *fields = fetch->plan.fields;

    if (!fetch->header_lines) {
        add_line(fetch, "Host", ": ", authority);
        for (struct field field = {0}; fields_next(fields, &field);)
            add_line(fetch, field.name, *field.value ? ": " : ";", field.value);
        if (!fields_get(fields, "Accept"))
            add_line(fetch, "Accept", ":", "");
        if (fetch->plan.upload)
            add_line(fetch, "Expect", ":", "");
        if (fetch_uses_parent(fetch))
            add_line(fetch, "Proxy-Connection", ":", "");
    }
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, fetch->header_lines);
}

static bool keeps_upload(const struct fetch_plan *plan)
{
    return plan->upload_bytes <= MAX_KEPT_UPLOAD_BYTES && method_is_idempotent(plan->method);
}

static int rewind_upload(void *context, curl_off_t offset, UNUSED int whence)
{
    ((struct fetch *)context)->upload_offset = (size_t)offset;
    return CURL_SEEKFUNC_OK;
}

static size_t supply_upload(char *out, size_t size, size_t count, void *context)
{
    struct fetch *fetch = context;
    struct upload *upload = fetch->plan.upload;
    size_t bytes = MIN(size * count, upload->data.length - fetch->upload_offset);

    fetch_note_progress(fetch);
    if (!bytes) {
        fetch->awaits_upload = !upload->has_ended;
        return upload->has_ended ? 0 : CURL_READFUNC_PAUSE;
    }
    memcpy(out, upload->data.data + fetch->upload_offset, bytes);
    if (keeps_upload(&fetch->plan)) {
        fetch->upload_offset += bytes;
        return bytes;
    }
    buffer_consume(&upload->data, bytes);
    fetch->has_uploaded = true;
    if (!upload->data.length)
        fetch_notify(fetch);
    return bytes;
}

/* libcurl sends a request again when a reused connection turns out closed, whatever its method. */
static int allow_sending(void *context, UNUSED char *remote, UNUSED char *local,
                         UNUSED int remote_port, UNUSED int local_port)
{
    struct fetch *fetch = context;

    if (!fetch->sendings++ || (method_is_idempotent(fetch->plan.method) && !fetch->has_uploaded))
        return CURL_PREREQFUNC_OK;
    error_set(&fetch->failure, "it closed the connection, and this request cannot be repeated");
    return CURL_PREREQFUNC_ABORT;
}

/* Across address families there is nothing to pose as. */
static int pose_as_client(const struct fetch *fetch, int fd)
{
    struct address source = fetch->plan.client;
    bool is_v4 = source.any.sa_family == AF_INET;
    const int on = 1;

    if (source.any.sa_family != fetch->response.server.any.sa_family)
        return 0;
    address_set_port(&source, 0);
    if (setsockopt(fd, is_v4 ? SOL_IP : SOL_IPV6, is_v4 ? IP_TRANSPARENT : IPV6_TRANSPARENT, &on,
                   sizeof on) < 0)
        return -1;
    return bind(fd, &source.any, address_length(&source));
}

static int prepare_socket(void *context, curl_socket_t fd, UNUSED curlsocktype purpose)
{
    struct fetch *fetch = context;

    fetch->socket = fd;
    if (!fetch->plan.poses_as_client || pose_as_client(fetch, fd) == 0)
        return CURL_SOCKOPT_OK;
    error_sys(&fetch->failure, errno, "cannot keep the client's address");
    return CURL_SOCKOPT_ERROR;
}

/* These schemes authenticate the connection rather than the request. */
static bool logs_connection_in(const struct fields *fields)
{
    const char *credentials = fields_get(fields, "Authorization");

    if (!credentials)
        return false;
    struct slice scheme = {credentials, strcspn(credentials, " ")};
    return slice_is(scheme, "NTLM") || slice_is(scheme, "Negotiate");
}

/* A connection that is taken over, or bears a client's address or login, is that client's alone. */
static void set_own_connection(struct fetch *fetch, CURL *handle)
{
    curl_easy_setopt(handle, CURLOPT_FRESH_CONNECT, 1L);
    curl_easy_setopt(handle, CURLOPT_FORBID_REUSE,
                     (long)(strcmp(fetch->plan.method, "CONNECT") != 0));
    curl_easy_setopt(handle, CURLOPT_SOCKOPTFUNCTION, prepare_socket);
    curl_easy_setopt(handle, CURLOPT_SOCKOPTDATA, fetch);
}

static void set_method(struct fetch *fetch, CURL *handle)
{
    const struct fetch_plan *plan = &fetch->plan;

    if (plan->upload) {
        curl_easy_setopt(handle, CURLOPT_UPLOAD, 1L);
        curl_easy_setopt(handle, CURLOPT_INFILESIZE_LARGE, (curl_off_t)plan->upload_bytes);
        curl_easy_setopt(handle, CURLOPT_READFUNCTION, supply_upload);
        curl_easy_setopt(handle, CURLOPT_READDATA, fetch);
        if (keeps_upload(plan)) {
            curl_easy_setopt(handle, CURLOPT_SEEKFUNCTION, rewind_upload);
            curl_easy_setopt(handle, CURLOPT_SEEKDATA, fetch);
        } else if (method_is_idempotent(plan->method)) { /* then it needs no second try */
            curl_easy_setopt(handle, CURLOPT_FRESH_CONNECT, 1L);
        }
    }
    if (strcmp(plan->method, "HEAD") == 0)
        curl_easy_setopt(handle, CURLOPT_NOBODY, 1L);
    curl_easy_setopt(handle, CURLOPT_CUSTOMREQUEST, plan->method);
}

static void set_http_request(struct fetch *fetch, CURL *handle, const char *authority)
{
    const struct url *url = fetch->plan.url;
    char *base = xasprintf("%s://%s%s%s/", url_scheme_name(url->scheme),
                           url->userinfo ? url->userinfo : "", url->userinfo ? "@" : "", authority);
    const char *target = fetch->plan.is_about_server ? "*" : url->target;

    curl_easy_setopt(handle, CURLOPT_URL, base);
    curl_easy_setopt(handle, CURLOPT_REQUEST_TARGET,
                     fetch_uses_parent(fetch) && url->scheme != URL_HTTPS ? url->text : target);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_PREREQFUNCTION, allow_sending);
    curl_easy_setopt(handle, CURLOPT_PREREQDATA, fetch);
    set_method(fetch, handle);
    set_fields(fetch, handle, authority);
    fetch_prepare_response(fetch, handle);
    if (url->scheme == URL_HTTPS)
        fetch_prepare_tls(fetch, handle);
    free(base);
}

static void set_bare_connection(struct fetch *fetch, CURL *handle, const char *authority)
{
    char *base = xasprintf("http://%s/", authority);

    curl_easy_setopt(handle, CURLOPT_URL, base);
    curl_easy_setopt(handle, CURLOPT_PORT, (long)fetch->plan.url->port);
    curl_easy_setopt(handle, CURLOPT_CONNECT_ONLY, 1L);
    if (fetch_uses_parent(fetch)) {
        curl_easy_setopt(handle, CURLOPT_HTTPPROXYTUNNEL, 1L);
        for (struct field field = {0}; !fetch->sendings && fields_next(fetch->plan.fields, &field);)
            if (strcasecmp(field.name, "Via") == 0)
                add_line(fetch, field.name, ": ", field.value);
        curl_easy_setopt(handle, CURLOPT_PROXYHEADER, fetch->header_lines);
    }
    free(base);
}

static void set_route(struct fetch *fetch, CURL *handle, const struct address *address)
{
    const struct url *parent = &fetch->config->parent;
    int64_t timeout_ms = fetch->config->connect_timeout_ms;
    char *route;

    if (address) {
        route = xasprintf("::%s", address_format(address).text);
        curl_slist_free_all(fetch->connect_to);
        fetch->connect_to = curl_slist_append(NULL, route);
        curl_easy_setopt(handle, CURLOPT_CONNECT_TO, fetch->connect_to);
        curl_easy_setopt(handle, CURLOPT_PROXY, ""); /* not the environment's */
    } else {
        char *authority = url_authority(parent);

        route = xasprintf("%s://%s", url_scheme_name(parent->scheme), authority);
        curl_easy_setopt(handle, CURLOPT_PROXY, route);
        curl_easy_setopt(handle, CURLOPT_PROXYPORT, (long)parent->port);
        curl_easy_setopt(handle, CURLOPT_PROXYUSERPWD, parent->userinfo);
        curl_easy_setopt(handle, CURLOPT_SUPPRESS_CONNECT_HEADERS, 1L);
        free(authority);
    }
    free(route);
    curl_easy_setopt(handle, CURLOPT_NOPROXY, "");
    if (fetch_can_fail_over(fetch))
        timeout_ms = MIN(timeout_ms, HASTY_CONNECT_MS);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, (long)timeout_ms);
}

CURL *fetch_prepare_request(struct fetch *fetch, const struct address *address)
{
    CURL *handle = curl_easy_init();

    if (!handle)
        return NULL;
    char *authority = url_authority(fetch->plan.url);
    if (strcmp(fetch->plan.method, "CONNECT") == 0)
        set_bare_connection(fetch, handle, authority);
    else
        set_http_request(fetch, handle, authority);
    free(authority);
    set_route(fetch, handle, address);
    if (fetch->plan.may_upgrade || fetch->plan.poses_as_client ||
        logs_connection_in(fetch->plan.fields))
        set_own_connection(fetch, handle);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, fetch->curl_error);
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
#if LIBCURL_VERSION_NUM >= 0x075700
    curl_easy_setopt(handle, CURLOPT_QUICK_EXIT, 1L); /* never wait for the parent's look-up */
#endif
    if (address && fetch->plan.url->scheme == URL_FTP && !fetch_prepare_ftp(fetch, handle)) {
        curl_easy_cleanup(handle);
        return NULL;
    }
    return handle;
}
