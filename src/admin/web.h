/* A small HTTP server for operators. Each connection has a thread, so an answer may block. */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"
#include "proxy/server.h"

struct inquiry;

struct endpoint {
    const char *method, *path;
    /* Fills `inquiry->out`. A failure whose err->code is EINVAL is the caller's mistake. */
    int (*answer)(struct inquiry *inquiry, struct error *err);
    const unsigned char *text; /* the answer, if there is no function */
    const char *content_type;  /* NULL for JSON objects, one a line */
    bool streams;              /* the lines leave as they come, and a failure is the last of them */
    bool upgrades;             /* web_pause() does not wait for it */
};

struct inquiry {
    struct server *server;
    struct config *config; /* as of its arrival */
    struct buffer body;    /* of the request; always empty on a TCP socket */
    struct buffer out;
};

/* The value of a query argument, or NULL. */
const char *inquiry_argument(const struct inquiry *inquiry, const char *name);

/* Closes the JSON object in `out` and ends its line. False if the command should stop, because its
 * caller has left or lfcd is stopping. */
bool inquiry_end_line(struct inquiry *inquiry);

struct web;

/* Takes over `listener`. `endpoints` ends with one that has no path. On a TCP socket, only the
 * networks of `status-allow` are served. */
struct web *web_start(int listener, const struct endpoint *endpoints, struct server *server,
                      struct error *err);

/* Leaves the listening socket to another process, refuses further changes, and waits for those that
 * are being made. Both take NULL. */
void web_pause(struct web *web);
int web_resume(struct web *web, struct error *err);

/* Waits for the running answers. Takes NULL. */
void web_stop(struct web *web);
