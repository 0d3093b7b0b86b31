/* The source for FTP origins. libcurl waits for some FTP replies even in its non-blocking mode, so
 * each attempt is a session on a helper thread, which leaves what it learns in a mailbox. */
#include <ctype.h>
#include <curl/curl.h>
#include <inttypes.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/pool.h"
#include "http/ftp.h"
#include "http/path.h"
#include "net/guard.h"
#include "upstream/egress.h"
#include "upstream/source.h"

enum { MAILBOX_BYTES = 128 * 1024 };

/* Whichever of the helper and the loop is done last frees it. */
struct session {
    struct job job;
    const struct guard *guard;
    struct config *config;
    struct address origin;
    struct fetch_plan plan;
    bool is_get, is_head;

    /* The helper's, until it has posted them. */
    struct response response;
    uint64_t body_bytes;
    unsigned failure_status;
    struct error failure;

    /* The helper's. */
    CURL *handle;
    char cause[CURL_ERROR_SIZE];
    struct ftp_file file;
    uint64_t bytes_posted;
    struct ftp_listing listing;
    struct buffer page;

    /* The loop's. */
    struct task collect;
    bool has_reported_head;

    pthread_mutex_t lock; /* guards what follows */
    pthread_cond_t emptied;
    struct attempt *attempt; /* NULL once it has stopped */
    struct buffer mailbox;
    bool has_head, has_ended;
};

static void session_free(struct session *session)
{
    pthread_cond_destroy(&session->emptied);
    pthread_mutex_destroy(&session->lock);
    ftp_listing_free(&session->listing);
    buffer_free(&session->page);
    buffer_free(&session->mailbox);
    response_free(&session->response);
    plan_free(&session->plan);
    config_release(&session->config);
    free(session);
}

/* Towards the fetch */

/* The head goes with the first call, since until then a failure can still have a status. Returns
 * whether the session should go on. */
static bool send_body(struct session *session, const char *data, size_t bytes)
{
    session->bytes_posted += bytes;
    if (session->bytes_posted > session->body_bytes) /* the file has grown */
        return false;
    pthread_mutex_lock(&session->lock);
    while (session->attempt && session->mailbox.length >= MAILBOX_BYTES)
        pthread_cond_wait(&session->emptied, &session->lock);
    bool is_wanted = session->attempt;
    session->has_head = true;
    buffer_add(&session->mailbox, data, session->is_head ? 0 : bytes);
    if (is_wanted)
        loop_post(session->attempt->upstream->loop, &session->collect);
    pthread_mutex_unlock(&session->lock);
    return is_wanted;
}

static void fail(struct session *session, unsigned status, const char *cause)
{
    if (session->failure_status)
        return;
    session->failure_status = status;
    error_set(&session->failure, "FTP server %s: %s", session->plan.url.host, cause);
}

static void begin_answer(struct session *session, unsigned status, const char *type)
{
    response_free(&session->response);
    session->response.status = status;
    session->body_bytes = LENGTH_UNKNOWN;
    fields_add(&session->response.fields, "Content-Type", type);
}

static void refuse(struct session *session, unsigned status, const char *cause)
{
    if (session->has_head) {
        fail(session, 502, cause);
        return;
    }
    char *text = xasprintf("lfcd: FTP server %s: %s\n", session->plan.url.host, cause);

    begin_answer(session, status, "text/plain; charset=utf-8");
    fields_add(&session->response.fields, "X-Content-Type-Options", "nosniff");
    if (status == 401)
        fields_add(&session->response.fields, "WWW-Authenticate", "Basic realm=\"FTP\"");
    if (status == 405)
        fields_add(&session->response.fields, "Allow", "GET, HEAD");
    session->body_bytes = strlen(text);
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
    if (result == CURLE_OK && !session->is_head && session->body_bytes != LENGTH_UNKNOWN &&
        session->bytes_posted != session->body_bytes)
        fail(session, 502, "the file has shrunk");
    else if (result == CURLE_OK)
        send_body(session, "", 0);
    else if (reply / 100 == 4)
        refuse(session, 503, cause);
    else if (result == CURLE_LOGIN_DENIED)
        refuse(session, 401, "the login was refused");
    else if (is_absence(result))
        refuse(session, 404, "no such file or directory, or no access to it");
    else if (result == CURLE_URL_MALFORMAT)
        refuse(session, 400, cause);
    else
        fail(session, result == CURLE_OPERATION_TIMEDOUT ? 504 : 502, cause);
}

/* Towards the server */

static int stop_if_abandoned(void *context, UNUSED curl_off_t download, UNUSED curl_off_t got,
                             UNUSED curl_off_t upload, UNUSED curl_off_t sent)
{
    struct session *session = context;

    pthread_mutex_lock(&session->lock);
    bool is_abandoned = !session->attempt;
    pthread_mutex_unlock(&session->lock);
    return is_abandoned;
}

/* The server chooses the port of each data connection. */
static curl_socket_t open_guarded(void *context, UNUSED curlsocktype purpose,
                                  struct curl_sockaddr *to)
{
    const struct session *session = context;
    struct address address = address_from_sockaddr(&to->addr);

    if (guard_objection(session->guard, session->config, &session->plan.client, &address))
        return CURL_SOCKET_BAD;

    int fd = socket(to->family, to->socktype | SOCK_CLOEXEC, to->protocol);
    if (fd < 0)
        return CURL_SOCKET_BAD;
    egress_mark(session->config, fd);
    if (egress_bind(session->config, fd, &session->plan.client, &(struct error){0}) == 0)
        return fd;
    close(fd);
    return CURL_SOCKET_BAD;
}

static void read_login(const struct session *session, struct buffer *login)
{
    const char *basic = fields_get(&session->plan.fields, "Authorization");

    if (session->plan.url.userinfo) {
        path_decode(slice_of(session->plan.url.userinfo), login);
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
    struct slice path = path_of_target(session->plan.url.target);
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
    begin_answer(session, 200, "text/html; charset=utf-8");
    ftp_listing_begin(session->plan.url.target, &session->page);

    CURLcode result = perform(session, "", session->is_head ? NULL : take_listing);
    ftp_listing_end(&session->listing, &session->page);
    return result == CURLE_OK && !send_page(session) ? CURLE_WRITE_ERROR : result;
}

static void send_to_directory(struct session *session)
{
    char *location = path_as_directory(path_of(session));

    begin_answer(session, 301, "text/plain");
    fields_add(&session->response.fields, "Location", location);
    session->body_bytes = 0;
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

    if (!session->has_head && modification_time(session) != session->file.modified) {
        fail(session, 503, "the file is being changed");
        return 0;
    }
    return count && send_body(session, data, size * count) ? size * count : 0;
}

static CURLcode send_file(struct session *session)
{
    char range[sizeof "-" + 40];
    struct span body;

    response_free(&session->response);
    session->response =
        ftp_answer(session->file, &session->plan.fields, clock_unix_seconds(), &body);
    session->body_bytes = body.end - body.start;
    if (!session->body_bytes || session->is_head)
        return CURLE_OK;
    if (body.end == session->file.bytes)
        snprintf(range, sizeof range, "%" PRIu64 "-", body.start);
    else
        snprintf(range, sizeof range, "%" PRIu64 "-%" PRIu64, body.start, body.end - 1);
    curl_easy_setopt(session->handle, CURLOPT_RANGE,
                     session->response.status == 206 ? range : NULL);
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
        fields_remove(&session->plan.fields, slice_of("Range"));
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
        refuse(session, 405, "only GET and HEAD work over FTP");
    else if (!set_login(session))
        refuse(session, 400, "the login holds a control character");
    else if (path.text[path.length - 1] == '/')
        conclude(session, serve_directory(session));
    else
        conclude(session, serve_file(session));
}

static void run_session(struct job *job)
{
    struct session *session = container_of(job, struct session, job);

    if ((session->handle = curl_easy_init()))
        serve(session);
    else
        fail(session, 503, "libcurl cannot start");

    CURL *handle = session->handle;

    curl_easy_reset(handle); /* so that its farewell to the server does not refer to the session */
    pthread_mutex_lock(&session->lock);
    bool is_abandoned = !session->attempt;
    session->has_ended = true;
    if (!is_abandoned)
        loop_post(session->attempt->upstream->loop, &session->collect);
    pthread_mutex_unlock(&session->lock);
    curl_easy_cleanup(handle);
    if (is_abandoned)
        session_free(session);
}

/* On the loop */

static bool report_head(struct session *session, struct attempt *attempt)
{
    session->has_reported_head = true;
    attempt->response.status = session->response.status;
    attempt->response.fields = fields_copy(&session->response.fields);
    attempt->body_bytes = session->body_bytes;
    attempt->buffer_bytes = MAILBOX_BYTES;
    return attempt->events->head(attempt);
}

static void collect(struct task *task)
{
    struct session *session = container_of(task, struct session, collect);
    struct attempt *attempt = session->attempt;

    if (attempt->is_paused)
        return;
    pthread_mutex_lock(&session->lock);
    struct buffer body = session->mailbox;
    bool has_new_head = session->has_head && !session->has_reported_head;
    bool has_ended = session->has_ended;
    session->mailbox = (struct buffer){0};
    pthread_cond_signal(&session->emptied);
    pthread_mutex_unlock(&session->lock);

    bool is_wanted = !has_new_head || report_head(session, attempt);

    attempt_note_progress(attempt);
    if (is_wanted && body.length)
        attempt->events->body(attempt, body.data, body.length);
    buffer_free(&body);
    if (!is_wanted) {
        attempt->failure_status = 502;
    } else if (has_ended) {
        attempt->failure_status = session->failure_status;
        attempt->failure = session->failure;
    }
    if (!is_wanted || has_ended)
        attempt->events->ended(attempt);
}

static bool start(struct attempt *attempt)
{
    struct session *session = attempt->state = xmalloc(sizeof *session);

    *session = (struct session){
        .job.work = run_session,
        .guard = attempt->upstream->guard,
        .config = config_acquire(attempt->config),
        .origin = attempt->response.server,
        .plan = plan_copy(attempt->plan),
        .is_get = strcmp(attempt->plan->method, "GET") == 0,
        .is_head = strcmp(attempt->plan->method, "HEAD") == 0,
        .collect.run = collect,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .emptied = PTHREAD_COND_INITIALIZER,
        .attempt = attempt,
    };
    pool_submit(attempt->upstream->ftp_helpers, &session->job, NULL);
    return true;
}

static void resume(struct attempt *attempt)
{
    collect(&((struct session *)attempt->state)->collect);
}

static void stop(struct attempt *attempt)
{
    struct session *session = attempt->state;

    pthread_mutex_lock(&session->lock);
    bool has_ended = session->has_ended;
    session->attempt = NULL;
    loop_cancel_task(attempt->upstream->loop, &session->collect);
    pthread_cond_signal(&session->emptied);
    pthread_mutex_unlock(&session->lock);
    if (has_ended)
        session_free(session);
}

const struct source ftp_source = {start, resume, stop};
