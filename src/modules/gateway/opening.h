/* What a connection's first bytes say about it. */
#pragma once

#include "http/fields.h"
#include "http/hello.h"

enum opening {
    OPENING_UNFINISHED,
    OPENING_HTTP, /* a request that lfcd can take for the origin without harm */
    OPENING_OTHER,
};

enum opening opening_classify(struct slice bytes);

/* Reads the ClientHello from TLS records. False if more bytes are needed; otherwise *name is set,
 * and empty if there is none. */
bool opening_server_name(struct slice bytes, struct server_name *name);
