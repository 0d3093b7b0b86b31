/* Makes libcurl send exactly the request that was planned, and nothing of its own. */
#pragma once

#include <curl/curl.h>

#include "upstream/source.h"

/* What a handle refers to. Zeroed at first, but for `attempt`. */
struct http_request {
    struct attempt *attempt;
    struct curl_slist *header_lines, *connect_to, *addresses;
    int socket;           /* libcurl's, if the connection is this request's alone */
    size_t upload_offset; /* in an upload that is kept, so that it can be sent again */
};

void http_request_prepare(struct http_request *request, CURL *handle);

/* Takes the numeric host that libcurl has connected to. Fails if that is needed and is none. */
int http_request_note_server(struct http_request *request, const char *host);

/* After the handle. */
void http_request_free(struct http_request *request);
