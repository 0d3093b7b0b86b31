/* A node's peer port: an HTTP server on threads of its own that hands genuine requests to a table
 * of routes, and signs their replies. The process must ignore SIGPIPE. */
#pragma once

#include <microhttpd.h>

#include "base/address.h"
#include "base/buffer.h"
#include "peer/auth.h"

/* Lives until it is answered. */
struct peer_request {
    struct buffer body;
    struct address sender;
    struct peer_exchange exchange;     /* copy it to sign the parts of a stream */
    struct MHD_Connection *connection; /* for a stream's reader to suspend and resume */
};

struct peer_route {
    const char *path;
    size_t most_body_bytes;
    /* Runs on one of the server's threads, whose other connections wait meanwhile. It either
     * replies or defers. */
    void (*handle)(void *context, struct peer_request *request);
    void *context;
};

struct peer_server_settings {
    int listener; /* from peer_listen(); the server takes it over */
    struct peer_auth *auth;
    const struct peer_route *routes; /* copied */
    size_t route_count;
    unsigned threads; /* 0 means 2 */
};

struct peer_server;

/* Returns a listening socket, or -1. A port of 0 in `address` is replaced by the one chosen. */
int peer_listen(struct address *address, struct error *err);

struct peer_server *peer_server_start(const struct peer_server_settings *settings,
                                      struct error *err);

/* Waits for deferred requests to be answered. No stream may be left suspended. */
void peer_server_stop(struct peer_server *server);

/* How many requests were forged, replayed or from a mismatched node. */
uint64_t peer_server_refusals(const struct peer_server *server);

/* Lets the handler return without a reply, which any thread then gives. */
void peer_defer(struct peer_request *request);

void peer_reply(struct peer_request *request, unsigned status, const void *body, size_t bytes);
void peer_reply_error(struct peer_request *request, unsigned status, const struct error *err);

/* Sends `response`, and takes it over. The signature covers `head`, which the route carries as it
 * likes (in a header, or first in the body); see peer_sign_part() for the rest. */
void peer_reply_stream(struct peer_request *request, unsigned status, struct MHD_Response *response,
                       const void *head, size_t head_bytes);
