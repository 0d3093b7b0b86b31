/* libmicrohttpd, which parses a worker's requests. lfcd writes the replies itself, so that it can
 * sendfile() from a file that has holes or is still growing. */
#pragma once

#include "proxy/client.h"

struct frontend *frontend_create(struct loop *loop, struct error *err);

/* Destroys its clients, which must all be closing. */
void frontend_destroy(struct frontend *frontend);

/* Reads HTTP requests from a new client, and begins an exchange for each. */
void frontend_serve(struct client *client);

/* Goes on reading the request's body, if that was paused. */
void frontend_want_body(struct client *client);

/* The reply is complete: goes on to the next request. */
void frontend_next(struct client *client);

/* For client_close(). */
void frontend_close(struct client *client);
