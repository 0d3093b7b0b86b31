/* What a fetch needs for origins that do not speak plain HTTP. */
#include "proxy/fetch_private.h"

#include <string.h>
#include <sys/un.h>
#include <unistd.h>

#include "proxy/ftp.h"

enum { CA_RELOAD_SECONDS = 600 };

void fetch_prepare_tls(const struct fetch *fetch, CURL *handle)
{
    const struct fetch_plan *plan = &fetch->plan;

    if (!plan->upload && !plan->may_upgrade)
        curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_2TLS);
    curl_easy_setopt(handle, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    if (fetch->config->ca_file)
        curl_easy_setopt(handle, CURLOPT_CAINFO, fetch->config->ca_file);
    /* With a directory as well, libcurl would parse the whole file for every connection. */
    curl_easy_setopt(handle, CURLOPT_CAPATH, NULL);
#if LIBCURL_VERSION_NUM >= 0x075700
    curl_easy_setopt(handle, CURLOPT_CA_CACHE_TIMEOUT, (long)CA_RELOAD_SECONDS);
#endif
}

/* libcurl 7.88 cannot be given a socket that is connected already, so it connects to a listener of
 * the fetch's own. Any process could, hence the look at who did. */
static int begin_ftp_session(void *context, UNUSED char *remote, UNUSED char *local,
                             UNUSED int remote_port, UNUSED int local_port)
{
    struct fetch *fetch = context;
    struct sockaddr_storage from;
    struct ucred peer;
    socklen_t from_length = sizeof from, length = sizeof peer;
    int fd = accept4(fetch->ftp_listener, (struct sockaddr *)&from, &from_length, SOCK_CLOEXEC);

    fetch_close_ftp_listener(fetch);
    if (fd >= 0 && getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &length) == 0 &&
        peer.pid == getpid()) {
        ftp_serve(fetch, fd);
        return CURL_PREREQFUNC_OK;
    }
    if (fd >= 0)
        close(fd);
    return CURL_PREREQFUNC_ABORT;
}

bool fetch_prepare_ftp(struct fetch *fetch, CURL *handle)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX}; /* the kernel picks an abstract name */
    socklen_t length = sizeof address;

    fetch_close_ftp_listener(fetch);
    int fd = fetch->ftp_listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof address.sun_family) < 0 ||
        listen(fd, 1) < 0 || getsockname(fd, (struct sockaddr *)&address, &length) < 0)
        return false;
    curl_easy_setopt(handle, CURLOPT_ABSTRACT_UNIX_SOCKET, address.sun_path + 1);
    curl_easy_setopt(handle, CURLOPT_URL, "http://localhost/");
    curl_easy_setopt(handle, CURLOPT_UPLOAD, 0L);
    curl_easy_setopt(handle, CURLOPT_NOBODY, (long)(strcmp(fetch->plan.method, "HEAD") == 0));
    curl_easy_setopt(handle, CURLOPT_FRESH_CONNECT, 1L);
    curl_easy_setopt(handle, CURLOPT_FORBID_REUSE, 1L);
    curl_easy_setopt(handle, CURLOPT_PREREQFUNCTION, begin_ftp_session);
    return true;
}

void fetch_close_ftp_listener(struct fetch *fetch)
{
    if (fetch->ftp_listener >= 0)
        close(fetch->ftp_listener);
    fetch->ftp_listener = -1;
}
