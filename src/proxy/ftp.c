#include "proxy/ftp.h"

#include <ctype.h>
#include <inttypes.h>
#include <microhttpd.h>
#include <openssl/evp.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/pool.h"
#include "http/ftp.h"
#include "http/path.h"
#include "proxy/fetch_private.h"
#include "proxy/guard.h"

struct session {
    struct job job;
    int fd;
    const struct server *server;
    struct config *config;
    struct address client, origin;
    struct url url;
    struct fields request;
    bool is_get, is_head, has_other_address;

    CURL *handle;
    char cause[CURL_ERROR_SIZE];
    struct ftp_file file;
    struct response response;
    uint64_t bytes_left; /* of the body; LENGTH_UNKNOWN if it is chunked */
    bool has_sent_head;
    struct ftp_listing listing;
    struct buffer page;
};

/* Towards the fetch */

static bool send_all(struct session *session, const char *data, size_t bytes)
{
    for (ssize_t sent; bytes; data += sent, bytes -= (size_t)sent)
        if ((sent = send(session->fd, data, bytes, MSG_NOSIGNAL)) < 0)
            return false;
    return true;
}

/* The session knows the request already, but must not answer before it has been sent. */
static bool skip_request(struct session *session)
{
    char text[4096];
    uint32_t last_four = 0;

    for (ssize_t got; (got = read(session->fd, text, sizeof text)) > 0;) {
        for (ssize_t i = 0; i < got; i++)
            last_four = last_four << 8 | (unsigned char)text[i];
        if (last_four == 0x0d0a0d0a)
            return true;
    }
    return false;
}

/* The head goes out as late as it can, since until then a failure can still have a status. */
static bool send_head(struct session *session)
{
    unsigned status = session->response.status;
    struct buffer head = {0};

    if (session->has_sent_head)
        return true;
    session->has_sent_head = true;
    buffer_printf(&head, "HTTP/1.1 %u %s\r\n", status, MHD_get_reason_phrase_for(status));
    fields_write(&session->response.fields, &head);
    if (session->bytes_left == LENGTH_UNKNOWN)
        buffer_add_text(&head, "Transfer-Encoding: chunked\r\n");
    else if (status != MHD_HTTP_NOT_MODIFIED)
        buffer_printf(&head, "Content-Length: %" PRIu64 "\r\n", session->bytes_left);
    buffer_add_text(&head, "Connection: close\r\n\r\n");
    bool is_sent = send_all(session, head.data, head.length);
    buffer_free(&head);
    return is_sent;
}

/* No bytes end the body. */
static bool send_body(struct session *session, const char *data, size_t bytes)
{
    char size[sizeof "ffffffffffffffff\r\n"];

    if (!send_head(session) || session->is_head)
        return false;
    if (session->bytes_left != LENGTH_UNKNOWN) {
        if (bytes > session->bytes_left) /* the file has grown */
            return false;
        session->bytes_left -= bytes;
        return send_all(session, data, bytes);
    }
    return send_all(session, size, (size_t)snprintf(size, sizeof size, "%zx\r\n", bytes)) &&
           send_all(session, data, bytes) && send_all(session, "\r\n", 2);
}

static void begin_answer(struct session *session, unsigned status, const char *type)
{
    response_free(&session->response);
    session->response.status = status;
    session->bytes_left = LENGTH_UNKNOWN;
    fields_add(&session->response.fields, "Content-Type", type);
}

static void refuse(struct session *session, unsigned status, const char *cause)
{
    if (session->has_sent_head) /* then the body is cut short */
        return;
    char *text = xasprintf("lfcd: FTP server %s: %s\n", session->url.host, cause);

    begin_answer(session, status, "text/plain; charset=utf-8");
    fields_add(&session->response.fields, "X-Content-Type-Options", "nosniff");
    if (status == MHD_HTTP_UNAUTHORIZED)
        fields_add(&session->response.fields, "WWW-Authenticate", "Basic realm=\"FTP\"");
    if (status == MHD_HTTP_METHOD_NOT_ALLOWED)
        fields_add(&session->response.fields, "Allow", "GET, HEAD");
    session->bytes_left = strlen(text);
    send_body(session, text, strlen(text));
    free(text);
}

static bool is_absence(CURLcode result)
{
    return result == CURLE_REMOTE_FILE_NOT_FOUND || result == CURLE_REMOTE_ACCESS_DENIED;
}

static void conclude(struct session *session, CURLcode result)
{
    const char *cause = *session->cause ? session->cause : curl_easy_strerror(result);
    long reply = 0;

    curl_easy_getinfo(session->handle, CURLINFO_RESPONSE_CODE, &reply);
    if (result == CURLE_OK)
        send_body(session, "", 0);
    else if (reply / 100 == 4 || (result == CURLE_COULDNT_CONNECT && session->has_other_address))
        refuse(session, MHD_HTTP_SERVICE_UNAVAILABLE, cause);
    else if (result == CURLE_LOGIN_DENIED)
        refuse(session, MHD_HTTP_UNAUTHORIZED, "the login was refused");
    else if (is_absence(result))
        refuse(session, MHD_HTTP_NOT_FOUND, "no such file or directory, or no access to it");
    else if (result == CURLE_URL_MALFORMAT)
        refuse(session, MHD_HTTP_BAD_REQUEST, cause);
    else
        refuse(session, result == CURLE_OPERATION_TIMEDOUT ? 504 : 502, cause);
}

/* Towards the server */

static int stop_if_abandoned(void *context, UNUSED curl_off_t download, UNUSED curl_off_t got,
                             UNUSED curl_off_t upload, UNUSED curl_off_t sent)
{
    struct pollfd fetch = {.fd = ((struct session *)context)->fd, .events = POLLRDHUP};

    return poll(&fetch, 1, 0) > 0;
}

/* The server chooses the port of each data connection. */
static curl_socket_t open_guarded(void *context, UNUSED curlsocktype purpose,
                                  struct curl_sockaddr *to)
{
    const struct session *session = context;
    struct address address = address_from_sockaddr(&to->addr);

    if (guard_objection(session->server, session->config, &session->client, &address))
        return CURL_SOCKET_BAD;
    return socket(to->family, to->socktype | SOCK_CLOEXEC, to->protocol);
}

static void read_login(const struct session *session, struct buffer *login)
{
    const char *basic = fields_get(&session->request, "Authorization");

    if (session->url.userinfo) {
        path_decode(slice_of(session->url.userinfo), login);
    } else if (basic && strncasecmp(basic, "Basic ", strlen("Basic ")) == 0) {
        struct slice encoded = slice_trim(slice_of(basic + strlen("Basic ")));
        char *decoded = xcalloc(encoded.length + 1, 1);

        EVP_DecodeBlock((void *)decoded, (const void *)encoded.text, (int)encoded.length);
        buffer_add_text(login, decoded);
        free(decoded);
    }
}

/* False if the login holds what would end an FTP command. */
static bool set_login(struct session *session)
{
    struct buffer login = {0};
    bool is_clean = true;

    read_login(session, &login);
    for (size_t i = 0; i < login.length; i++)
        is_clean &= !iscntrl((unsigned char)login.data[i]);
    if (login.length)
        curl_easy_setopt(session->handle, CURLOPT_USERPWD, login.data);
    buffer_free(&login);
    return is_clean;
}

static void configure(struct session *session)
{
    CURL *handle = session->handle;

    curl_easy_setopt(handle, CURLOPT_PROXY, "");
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_PATH_AS_IS, 1L);
    curl_easy_setopt(handle, CURLOPT_FILETIME, 1L);
    curl_easy_setopt(handle, CURLOPT_BUFFERSIZE, (long)KiB(128));
    curl_easy_setopt(handle, CURLOPT_FTP_SKIP_PASV_IP, 1L);
    curl_easy_setopt(handle, CURLOPT_FTP_FILEMETHOD, (long)CURLFTPMETHOD_SINGLECWD);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, (long)session->config->connect_timeout_ms);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, session->cause);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETFUNCTION, open_guarded);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETDATA, session);
    curl_easy_setopt(handle, CURLOPT_XFERINFOFUNCTION, stop_if_abandoned);
    curl_easy_setopt(handle, CURLOPT_XFERINFODATA, session);
    curl_easy_setopt(handle, CURLOPT_NOPROGRESS, 0L);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, session);
}

/* Without the ";type=" of RFC 1738: every transfer is binary. */
static struct slice path_of(const struct session *session)
{
    struct slice path = path_of_target(session->url.target);
    const char *type = memmem(path.text, path.length, ";type=", strlen(";type="));

    return (struct slice){path.text, type ? (size_t)(type - path.text) : path.length};
}

static size_t discard(UNUSED char *data, size_t size, size_t count, UNUSED void *context)
{
    return size * count;
}

/* With no `take`, it only asks about the path. */
static CURLcode perform(struct session *session, const char *suffix, curl_write_callback take)
{
    struct slice path = path_of(session);
    char *url = xasprintf("ftp://%s%.*s%s", address_format(&session->origin).text, (int)path.length,
                          path.text, suffix);

    curl_easy_setopt(session->handle, CURLOPT_URL, url);
    curl_easy_setopt(session->handle, CURLOPT_NOBODY, (long)!take);
    curl_easy_setopt(session->handle, CURLOPT_WRITEFUNCTION, take ? take : discard);
    free(url);
    return curl_easy_perform(session->handle);
}

/* Directories */

static bool send_page(struct session *session)
{
    size_t bytes = session->page.length;
    bool is_sent = !bytes || send_body(session, session->page.data, bytes);

    buffer_truncate(&session->page, 0);
    return is_sent;
}

static size_t take_listing(char *data, size_t size, size_t count, void *context)
{
    struct session *session = context;

    ftp_listing_add(&session->listing, (struct slice){data, size * count}, &session->page);
    return send_page(session) ? size * count : 0;
}

static CURLcode serve_directory(struct session *session)
{
    begin_answer(session, MHD_HTTP_OK, "text/html; charset=utf-8");
    ftp_listing_begin(session->url.target, &session->page);

    CURLcode result = perform(session, "", session->is_head ? NULL : take_listing);
    ftp_listing_end(&session->listing, &session->page);
    return result == CURLE_OK && !send_page(session) ? CURLE_WRITE_ERROR : result;
}

static void send_to_directory(struct session *session)
{
    char *location = path_as_directory(path_of(session));

    begin_answer(session, MHD_HTTP_MOVED_PERMANENTLY, "text/plain");
    fields_add(&session->response.fields, "Location", location);
    session->bytes_left = 0;
    free(location);
}

/* Files */

static int64_t modification_time(const struct session *session)
{
    curl_off_t time = -1;

    curl_easy_getinfo(session->handle, CURLINFO_FILETIME_T, &time);
    return time < 0 ? FTP_TIME_UNKNOWN : time;
}

static size_t take_file(char *data, size_t size, size_t count, void *context)
{
    struct session *session = context;

    if (!session->has_sent_head && modification_time(session) != session->file.modified) {
        refuse(session, MHD_HTTP_SERVICE_UNAVAILABLE, "the file is being changed");
        return 0;
    }
    return count && send_body(session, data, size * count) ? size * count : 0;
}

static CURLcode send_file(struct session *session)
{
    char range[sizeof "-" + 40];
    struct span body;

    response_free(&session->response);
    session->response = ftp_answer(session->file, &session->request, clock_unix_seconds(), &body);
    session->bytes_left = body.end - body.start;
    if (!session->bytes_left || session->is_head)
        return CURLE_OK;
    if (body.end == session->file.bytes)
        snprintf(range, sizeof range, "%" PRIu64 "-", body.start);
    else
        snprintf(range, sizeof range, "%" PRIu64 "-%" PRIu64, body.start, body.end - 1);
    curl_easy_setopt(session->handle, CURLOPT_RANGE,
                     session->response.status == MHD_HTTP_PARTIAL_CONTENT ? range : NULL);
    return perform(session, "", take_file);
}

static CURLcode serve_file(struct session *session)
{
    CURLcode result = perform(session, "", NULL);
    curl_off_t bytes = -1;

    if (result == CURLE_OK) {
        curl_easy_getinfo(session->handle, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T, &bytes);
        session->file = (struct ftp_file){bytes < 0 ? LENGTH_UNKNOWN : (uint64_t)bytes,
                                          modification_time(session)};
        result = send_file(session);
    }
    if (result == CURLE_FTP_COULDNT_USE_REST) {
        fields_remove(&session->request, slice_of("Range"));
        curl_easy_setopt(session->handle, CURLOPT_RESUME_FROM_LARGE, (curl_off_t)0);
        result = send_file(session);
    }
    if (result == CURLE_REMOTE_FILE_NOT_FOUND && perform(session, "/", NULL) == CURLE_OK) {
        send_to_directory(session);
        return CURLE_OK;
    }
    return result;
}

static void serve(struct session *session)
{
    struct slice path = path_of(session);

    configure(session);
    if (!session->is_get && !session->is_head)
        refuse(session, MHD_HTTP_METHOD_NOT_ALLOWED, "only GET and HEAD work over FTP");
    else if (!set_login(session))
        refuse(session, MHD_HTTP_BAD_REQUEST, "the login holds a control character");
    else if (path.text[path.length - 1] == '/')
        conclude(session, serve_directory(session));
    else
        conclude(session, serve_file(session));
}

static void run_session(struct job *job)
{
    struct session *session = container_of(job, struct session, job);

    if (skip_request(session) && (session->handle = curl_easy_init()))
        serve(session);
    shutdown(session->fd, SHUT_WR);
    curl_easy_cleanup(session->handle);
    close(session->fd);
    ftp_listing_free(&session->listing);
    buffer_free(&session->page);
    response_free(&session->response);
    fields_free(&session->request);
    url_free(&session->url);
    config_release(&session->config);
    free(session);
}

void ftp_serve(const struct fetch *fetch, int fd)
{
    const struct fetch_plan *plan = &fetch->plan;
    struct session *session = xmalloc(sizeof *session);

    *session = (struct session){
        .job.work = run_session,
        .fd = fd,
        .server = fetch->worker->server,
        .config = config_acquire(fetch->config),
        .client = plan->client,
        .origin = fetch->response.server,
        .url = url_copy(plan->url),
        .request = fields_copy(plan->fields),
        .is_get = strcmp(plan->method, "GET") == 0,
        .is_head = strcmp(plan->method, "HEAD") == 0,
        .has_other_address = fetch_can_fail_over(fetch),
    };
    pool_submit(session->server->ftp_helpers, &session->job, NULL);
}
