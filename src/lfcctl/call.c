#include "lfcctl/call.h"

#include <errno.h>
#include <grp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/message.h"

/* For a question that lfcd answers at once, unless it hangs. */
enum { SILENCE_LIMIT_SECONDS = 30 };

static int explain_forbidden(const char *socket, struct error *err)
{
    struct stat status;
    /* cppcheck-suppress getgrgidCalled ; lfcctl has one thread */
    const struct group *group = stat(socket, &status) == 0 ? getgrgid(status.st_gid) : NULL;

    return error_set(err, "you may not open %s: use sudo, or join %s%s", socket,
                     group ? "the group " : "the group that lfcd runs in",
                     group ? group->gr_name : "");
}

int call_check_socket(const char *socket, struct error *err)
{
    int fd = unix_socket_connect(socket, err);

    if (fd >= 0)
        return close(fd);
    if (err->code == EACCES || err->code == EPERM)
        return explain_forbidden(socket, err);
    if (err->code == ENOENT || err->code == ECONNREFUSED)
        return error_set(err,
                         "lfcd is not running: nothing listens on %s. Start it (systemctl start "
                         "lfcd), or name its admin socket with --socket",
                         socket);
    return -1;
}

static void take_line(struct call *call, const char *line, size_t length)
{
    json_t *object = json_loadb(line, length, 0, NULL);

    if (!json_is_object(object))
        error_set(&call->failure,
                  "what answers on %s is not lfcd; name lfcd's admin socket with --socket",
                  call->socket);
    else if (*text_of(object, "error"))
        error_set(&call->failure, "%s", text_of(object, "error"));
    else
        call->receive(call->context, object);
    json_decref(object);
}

static size_t take_bytes(char *data, size_t size, size_t count, void *context)
{
    struct call *call = context;
    size_t taken = 0;

    buffer_add(&call->pending, data, size * count);
    if (!memchr(data, '\n', size * count)) /* a long line is not searched again and again */
        return size * count;
    for (char *end; (end = memchr(call->pending.data + taken, '\n', call->pending.length - taken));
         taken = (size_t)(end - call->pending.data) + 1)
        take_line(call, call->pending.data + taken, (size_t)(end - call->pending.data) - taken);
    buffer_consume(&call->pending, taken);
    return size * count;
}

static void need(const void *made_by_libcurl)
{
    if (made_by_libcurl)
        return;
    message("libcurl cannot start");
    exit(EXIT_FAILURE);
}

static void add_argument(CURL *easy, struct buffer *url, const char *name, const char *value)
{
    if (!value)
        return;

    char *escaped = curl_easy_escape(easy, value, 0);

    need(escaped);
    buffer_printf(url, "%c%s=%s", strchr(url->data, '?') ? '&' : '?', name, escaped);
    curl_free(escaped);
}

void call_begin(struct call *call)
{
    struct buffer url = {0};
    CURL *easy = call->easy = curl_easy_init();

    need(easy);
    unix_address_open(&call->address, call->socket); /* a failure shows when connecting */
    buffer_printf(&url, "http://lfcd%s", call->path);
    add_argument(easy, &url, call->name, call->value);
    for (const char *const *pair = call->more; pair && *pair; pair += 2)
        add_argument(easy, &url, pair[0], pair[1]);
    curl_easy_setopt(easy, CURLOPT_URL, url.data);
    curl_easy_setopt(easy, CURLOPT_CUSTOMREQUEST, call->method);
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_UNIX_SOCKET_PATH, call->address.un.sun_path);
    curl_easy_setopt(easy, CURLOPT_FORBID_REUSE, 1L);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, take_bytes);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, call);
    if (call->body) {
        curl_easy_setopt(easy, CURLOPT_POSTFIELDS, buffer_text(call->body));
        curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE, (long)call->body->length);
    }
    if (strcmp(call->method, "GET") == 0 && !call->takes_long) {
        curl_easy_setopt(easy, CURLOPT_LOW_SPEED_LIMIT, 1L);
        curl_easy_setopt(easy, CURLOPT_LOW_SPEED_TIME, (long)SILENCE_LIMIT_SECONDS);
    }
    call->failure = (struct error){0};
    buffer_free(&url);
}

int call_end(struct call *call, CURLcode result, struct error *err)
{
    long status = 0;
    bool has_rest = call->pending.length > 0;

    curl_easy_getinfo(call->easy, CURLINFO_RESPONSE_CODE, &status);
    curl_easy_cleanup(call->easy);
    call->easy = NULL;
    unix_address_close(&call->address);
    buffer_free(&call->pending);
    if (*call->failure.text) {
        *err = call->failure;
        err->code = status == 400 ? EINVAL : 0;
        return -1;
    }
    if (result == CURLE_COULDNT_CONNECT && call_check_socket(call->socket, err) < 0)
        return -1;
    if (result == CURLE_OPERATION_TIMEDOUT)
        return error_set(err, "lfcd has not answered for %d seconds; see lfcd's messages",
                         SILENCE_LIMIT_SECONDS);
    if (result != CURLE_OK)
        return error_set(err, "lfcd broke off its answer: %s", curl_easy_strerror(result));
    if (status != 200 || has_rest)
        return error_set(err, "unexpected answer on %s, with status %ld", call->socket, status);
    return 0;
}

int call_run(struct call *call, struct error *err)
{
    call_begin(call);
    return call_end(call, curl_easy_perform(call->easy), err);
}
