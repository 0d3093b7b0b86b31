/* FTP origins. libcurl waits for some FTP replies even in its non-blocking mode, so each request
 * gets a helper thread. That answers in HTTP on a local socket, and a fetch treats it like any
 * other origin. */
#pragma once

#include "proxy/fetch.h"

/* Takes `fd` over, and answers the fetch's request on it from the server that the fetch has chosen.
 * The transfer ends when the other side closes. */
void ftp_serve(const struct fetch *fetch, int fd);
