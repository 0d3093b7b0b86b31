#include "upstream/http_request.h"

#include <errno.h>
#include <string.h>

#include "base/alloc.h"
#include "upstream/egress.h"
#include "upstream/upload.h"

enum { CA_RELOAD_SECONDS = 600 };

static const struct fetch_plan *plan_of(const struct http_request *request)
{
    return request->attempt->plan;
}

static void add_line(struct http_request *request, const char *name, const char *separator,
                     const char *value)
{
    char *line = xmalloc(strlen(name) + strlen(separator) + strlen(value) + 1);

    stpcpy(stpcpy(stpcpy(line, name), separator), value);
    request->header_lines = curl_slist_append(request->header_lines, line);
    free(line);
}

/* To libcurl, "Name;" is an empty field and "Name:" is none. */
static void set_fields(struct http_request *request, CURL *handle, const char *authority)
{
    const struct fields *fields = &plan_of(request)->fields;

    add_line(request, "Host", ": ", authority);
    for (struct field field = {0}; fields_next(fields, &field);)
        add_line(request, field.name, *field.value ? ": " : ";", field.value);
    if (!fields_get(fields, "Accept"))
        add_line(request, "Accept", ":", "");
    if (plan_of(request)->upload)
        add_line(request, "Expect", ":", "");
    if (attempt_uses_parent(request->attempt))
        add_line(request, "Proxy-Connection", ":", "");
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, request->header_lines);
}

static int rewind_upload(void *context, curl_off_t offset, UNUSED int whence)
{
    ((struct http_request *)context)->upload_offset = (size_t)offset;
    return CURL_SEEKFUNC_OK;
}

static size_t supply_upload(char *out, size_t size, size_t count, void *context)
{
    struct http_request *request = context;
    size_t bytes = upload_take(request->attempt, &request->upload_offset, out, size * count);

    return request->attempt->awaits_upload ? CURL_READFUNC_PAUSE : bytes;
}

int http_request_note_server(struct http_request *request, const char *host)
{
    struct attempt *attempt = request->attempt;
    struct address server;

    if (!attempt->rival)
        return 0;
    if (!host || !address_parse_host(host, &server))
        return error_set(&attempt->failure, "libcurl does not say where it has connected");
    if (address_same_host(&server, attempt->rival))
        attempt->events->rival_won(attempt);
    return 0;
}

/* libcurl sends a request again when a reused connection turns out closed, whatever its method. */
static int allow_sending(void *context, char *remote, UNUSED char *local, UNUSED int remote_port,
                         UNUSED int local_port)
{
    struct http_request *request = context;

    if (http_request_note_server(request, remote) < 0)
        return CURL_PREREQFUNC_ABORT;
    if (!request->attempt->is_unrepeatable) {
        request->attempt->is_unrepeatable = !method_is_idempotent(plan_of(request)->method);
        return CURL_PREREQFUNC_OK;
    }
    error_set(&request->attempt->failure,
              "it closed the connection, and this request cannot be repeated");
    return CURL_PREREQFUNC_ABORT;
}

static int pose_as_client(struct address source, int fd, struct error *err)
{
    bool is_v4 = source.any.sa_family == AF_INET;
    const int on = 1;

    address_set_port(&source, 0);
    if (setsockopt(fd, is_v4 ? SOL_IP : SOL_IPV6, is_v4 ? IP_TRANSPARENT : IPV6_TRANSPARENT, &on,
                   sizeof on) < 0 ||
        bind(fd, &source.any, address_length(&source)) < 0)
        return error_sys(err, errno, "cannot keep the client's address");
    return 0;
}

static int prepare_socket(void *context, curl_socket_t fd, UNUSED curlsocktype purpose)
{
    struct http_request *request = context;
    struct attempt *attempt = request->attempt;
    const struct address *client = &attempt->plan->client;
    /* Across address families there is nothing to pose as. */
    bool poses = attempt->plan->poses_as_client &&
                 client->any.sa_family == attempt->response.server.any.sa_family;
    int rc = poses ? pose_as_client(*client, fd, &attempt->failure)
                   : egress_bind(attempt->config, fd, client, &attempt->failure);

    request->socket = fd;
    egress_mark(attempt->config, fd);
    return rc < 0 ? CURL_SOCKOPT_ERROR : CURL_SOCKOPT_OK;
}

static void set_own_connection(struct http_request *request, CURL *handle)
{
    curl_easy_setopt(handle, CURLOPT_FRESH_CONNECT, 1L);
    curl_easy_setopt(handle, CURLOPT_FORBID_REUSE,
                     (long)(strcmp(plan_of(request)->method, "CONNECT") != 0));
}

static void set_method(struct http_request *request, CURL *handle)
{
    const struct fetch_plan *plan = plan_of(request);

    if (plan->upload) {
        curl_easy_setopt(handle, CURLOPT_UPLOAD, 1L);
        curl_easy_setopt(handle, CURLOPT_INFILESIZE_LARGE, (curl_off_t)plan->upload_bytes);
        curl_easy_setopt(handle, CURLOPT_READFUNCTION, supply_upload);
        curl_easy_setopt(handle, CURLOPT_READDATA, request);
        if (upload_is_kept(plan)) {
            curl_easy_setopt(handle, CURLOPT_SEEKFUNCTION, rewind_upload);
            curl_easy_setopt(handle, CURLOPT_SEEKDATA, request);
        } else if (method_is_idempotent(plan->method)) { /* then it needs no second try */
            curl_easy_setopt(handle, CURLOPT_FRESH_CONNECT, 1L);
        }
    }
    if (strcmp(plan->method, "HEAD") == 0)
        curl_easy_setopt(handle, CURLOPT_NOBODY, 1L);
    curl_easy_setopt(handle, CURLOPT_CUSTOMREQUEST, plan->method);
}

static void set_tls(const struct http_request *request, CURL *handle)
{
    const char *ca_file = request->attempt->config->ca_file;

    /* A paused HTTP/2 stream goes on arriving for megabytes, which would defeat uplink-rate. */
    if (!plan_of(request)->upload && !plan_of(request)->may_upgrade &&
        !request->attempt->config->uplink_bytes_per_second)
        curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_2TLS);
    curl_easy_setopt(handle, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    if (ca_file)
        curl_easy_setopt(handle, CURLOPT_CAINFO, ca_file);
    /* With a directory as well, libcurl would parse the whole file for every connection. */
    curl_easy_setopt(handle, CURLOPT_CAPATH, NULL);
#if LIBCURL_VERSION_NUM >= 0x075700
    curl_easy_setopt(handle, CURLOPT_CA_CACHE_TIMEOUT, (long)CA_RELOAD_SECONDS);
#endif
}

static void set_http_request(struct http_request *request, CURL *handle, const char *authority)
{
    const struct url *url = &plan_of(request)->url;
    char *base = xasprintf("%s://%s%s%s/", url_scheme_name(url->scheme),
                           url->userinfo ? url->userinfo : "", url->userinfo ? "@" : "", authority);
    const char *target = plan_of(request)->is_about_server ? "*" : url->target;

    curl_easy_setopt(handle, CURLOPT_URL, base);
    curl_easy_setopt(handle, CURLOPT_REQUEST_TARGET,
                     attempt_uses_parent(request->attempt) && url->scheme != URL_HTTPS ? url->text
                                                                                       : target);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_PREREQFUNCTION, allow_sending);
    curl_easy_setopt(handle, CURLOPT_PREREQDATA, request);
    set_method(request, handle);
    set_fields(request, handle, authority);
    if (url->scheme == URL_HTTPS)
        set_tls(request, handle);
    free(base);
}

static void set_bare_connection(struct http_request *request, CURL *handle, const char *authority)
{
    char *base = xasprintf("http://%s/", authority);

    curl_easy_setopt(handle, CURLOPT_URL, base);
    curl_easy_setopt(handle, CURLOPT_PORT, (long)plan_of(request)->url.port);
    curl_easy_setopt(handle, CURLOPT_CONNECT_ONLY, 1L);
    if (attempt_uses_parent(request->attempt)) {
        curl_easy_setopt(handle, CURLOPT_HTTPPROXYTUNNEL, 1L);
        for (struct field field = {0}; fields_next(&plan_of(request)->fields, &field);)
            if (strcasecmp(field.name, "Via") == 0)
                add_line(request, field.name, ": ", field.value);
        curl_easy_setopt(handle, CURLOPT_PROXYHEADER, request->header_lines);
    }
    free(base);
}

/* Has libcurl race the two addresses, and returns the made-up name that it knows them by. Its pool
 * goes by that name, so a connection is reused only by a request that may reach both. */
static char *name_rivals(struct http_request *request, CURL *handle)
{
    const struct address *rivals[] = {&request->attempt->response.server, request->attempt->rival};
    unsigned port = address_port(rivals[0]);
    bool is_v6_first = rivals[0]->any.sa_family == AF_INET6;
    char *name = xasprintf("%s-%s.invalid", address_format_host(rivals[is_v6_first]).text,
                           address_format_host(rivals[!is_v6_first]).text);

    for (char *colon = name; (colon = strchr(colon, ':'));)
        *colon = '_';

    char *entry =
        xasprintf(is_v6_first ? "+%s:%u:[%s],%s" : "+%s:%u:%s,[%s]", name, port,
                  address_format_host(rivals[0]).text, address_format_host(rivals[1]).text);

    request->addresses = curl_slist_append(NULL, entry);
    curl_easy_setopt(handle, CURLOPT_RESOLVE, request->addresses);
    free(entry);
    return name;
}

static char *connect_to_line(struct http_request *request, CURL *handle)
{
    const struct address *server = &request->attempt->response.server;

    if (!request->attempt->rival)
        return xasprintf("::%s", address_format(server).text);

    char *name = name_rivals(request, handle);
    char *line = xasprintf("::%s:%u", name, address_port(server));

    free(name);
    return line;
}

static void set_connection(struct http_request *request, CURL *handle)
{
    const struct url *parent = &request->attempt->config->parent;
    char *where;

    if (!attempt_uses_parent(request->attempt)) {
        where = connect_to_line(request, handle);
        request->connect_to = curl_slist_append(NULL, where);
        curl_easy_setopt(handle, CURLOPT_CONNECT_TO, request->connect_to);
        curl_easy_setopt(handle, CURLOPT_PROXY, ""); /* not the environment's */
    } else {
        char *authority = url_authority(parent);

        where = xasprintf("%s://%s", url_scheme_name(parent->scheme), authority);
        curl_easy_setopt(handle, CURLOPT_PROXY, where);
        curl_easy_setopt(handle, CURLOPT_PROXYPORT, (long)parent->port);
        curl_easy_setopt(handle, CURLOPT_PROXYUSERPWD, parent->userinfo);
        curl_easy_setopt(handle, CURLOPT_SUPPRESS_CONNECT_HEADERS, 1L);
        free(authority);
    }
    free(where);
    curl_easy_setopt(handle, CURLOPT_NOPROXY, "");
    curl_easy_setopt(handle, CURLOPT_SOCKOPTFUNCTION, prepare_socket);
    curl_easy_setopt(handle, CURLOPT_SOCKOPTDATA, request);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, (long)attempt_connect_ms(request->attempt));
}

void http_request_prepare(struct http_request *request, CURL *handle)
{
    char *authority = url_authority(&plan_of(request)->url);

    if (strcmp(plan_of(request)->method, "CONNECT") == 0)
        set_bare_connection(request, handle, authority);
    else
        set_http_request(request, handle, authority);
    free(authority);
    set_connection(request, handle);
    if (plan_needs_own_connection(plan_of(request)))
        set_own_connection(request, handle);
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
#if LIBCURL_VERSION_NUM >= 0x075700
    curl_easy_setopt(handle, CURLOPT_QUICK_EXIT, 1L); /* never wait for the parent's look-up */
#endif
}

void http_request_free(struct http_request *request)
{
    curl_slist_free_all(request->header_lines);
    curl_slist_free_all(request->connect_to);
    curl_slist_free_all(request->addresses);
}
