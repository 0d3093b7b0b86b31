/* What a fetch needs for origins that do not speak plain HTTP. */
#include "proxy/fetch_private.h"

#include <string.h>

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

static curl_socket_t open_ftp_session(void *context, UNUSED curlsocktype purpose,
                                      UNUSED struct curl_sockaddr *address)
{
    const struct fetch *fetch = context;

    return ftp_open(fetch, &fetch->response.server);
}

static int skip_connecting(UNUSED void *context, UNUSED curl_socket_t fd,
                           UNUSED curlsocktype purpose)
{
    return CURL_SOCKOPT_ALREADY_CONNECTED;
}

void fetch_prepare_ftp(struct fetch *fetch, CURL *handle)
{
    curl_easy_setopt(handle, CURLOPT_URL, "http://ftp.invalid/");
    curl_easy_setopt(handle, CURLOPT_UPLOAD, 0L);
    curl_easy_setopt(handle, CURLOPT_NOBODY, (long)(strcmp(fetch->plan.method, "HEAD") == 0));
    curl_easy_setopt(handle, CURLOPT_FRESH_CONNECT, 1L);
    curl_easy_setopt(handle, CURLOPT_FORBID_REUSE, 1L);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETFUNCTION, open_ftp_session);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETDATA, fetch);
    curl_easy_setopt(handle, CURLOPT_SOCKOPTFUNCTION, skip_connecting);
}
