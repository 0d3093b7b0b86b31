/* Calls to lfcd's admin socket. A call is an HTTP request with optional query arguments, and its
 * answer is a series of JSON objects, one a line. An object with an "error" is a failure. */
#pragma once

#include <curl/curl.h>

#include "admin/unix_socket.h"
#include "base/buffer.h"
#include "base/error.h"
#include "base/json_member.h"

struct call {
    const char *socket;
    const char *method, *path;
    const char *name, *value;  /* of the argument, if any */
    const char *const *more;   /* further names and values, up to a NULL name; or NULL */
    const struct buffer *body; /* or NULL */
    bool takes_long;           /* a GET that walks the whole cache, perhaps into a pager */
    void (*receive)(void *context, json_t *object);
    void *context;

    CURL *easy;
    struct unix_address address;
    struct buffer pending; /* the start of a line */
    struct error failure;  /* no text until there is one */
};

/* Fails, with advice, unless lfcd listens on `socket` and lets this user in. */
int call_check_socket(const char *socket, struct error *err);

int call_run(struct call *call, struct error *err);

/* The two halves of call_run(), for a caller that drives `call->easy` itself. */
void call_begin(struct call *call);
int call_end(struct call *call, CURLcode result, struct error *err);
