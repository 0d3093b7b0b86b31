/* FTP origins. libcurl waits for some FTP replies even in its non-blocking mode, so each request
 * gets a helper thread. That answers in HTTP on a socket pair, and a fetch treats it like any other
 * origin. */
#pragma once

#include "proxy/fetch.h"

/* A socket on which the answer to the fetch's request will come from the server at `address`, or
 * -1. Closing it ends the transfer. */
int ftp_open(const struct fetch *fetch, const struct address *address);
