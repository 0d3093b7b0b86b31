/* A node's peer port: an HTTP server on threads of its own that hands genuine requests to a table
 * of endpoints, and signs their replies. The process must ignore SIGPIPE. */
#pragma once

#include <microhttpd.h>
#include <stdatomic.h>

#include "base/address.h"
#include "base/buffer.h"
#include "base/list.h"
#include "peer/rpc/auth.h"
#include "peer/rpc/wire.h"

/* Lives until it is answered. */
struct peer_request {
    struct buffer body;
    struct address sender;
    struct peer_exchange exchange;
    struct MHD_Connection *connection;
};

struct peer_endpoint {
    const char *path;
    size_t max_body_bytes;
    /* Runs on one of the server's threads, whose other connections wait meanwhile. It either
     * replies, defers or streams. */
    void (*handle)(void *context, struct peer_request *request);
    void *context;
};

struct peer_server_settings {
    int listener; /* the server takes it over, even if it cannot start */
    struct peer_auth *auth;
    const struct peer_endpoint *endpoints; /* copied */
    size_t endpoint_count;
    unsigned threads; /* 0 means 2 */
};

struct peer_server;

struct peer_server *peer_server_start(const struct peer_server_settings *settings,
                                      struct error *err);

/* Waits for deferred requests to be answered. */
void peer_server_stop(struct peer_server *server);

/* Leaves the listening socket to another process, and waits for deferred requests to be answered.
 * Streams go on. Other connections are closed at their next request, so that it is made again. */
void peer_server_pause(struct peer_server *server);
int peer_server_resume(struct peer_server *server, struct error *err);

bool peer_server_has_streams(struct peer_server *server);

/* How many requests were forged, replayed or from a mismatched node. */
uint64_t peer_server_refusals(const struct peer_server *server);

/* Lets the handler return without a reply, which any thread then gives. */
void peer_defer(struct peer_request *request);

void peer_reply(struct peer_request *request, unsigned status, const void *body, size_t bytes);
void peer_reply_error(struct peer_request *request, unsigned status, const struct error *err);

/* Whether the wire has read the body to its end. If not, the request has been refused. */
bool peer_read_whole(struct peer_request *request, const struct wire *wire);

enum { PEER_STREAM_END = -1 };

/* A reply of no stated length, which is not signed: its pieces must prove themselves. Zero it, fill
 * in the first group, and keep it until `ended` runs. Both functions run on the server's threads.
 */
struct peer_stream {
    size_t max_piece_bytes;
    /* Writes the next piece and returns its length, or PEER_STREAM_END. After 0 it is not called
     * until peer_stream_resume(). */
    ssize_t (*produce)(struct peer_stream *stream, uint8_t *out);
    void (*ended)(struct peer_stream *stream);

    struct peer_server *server;
    struct MHD_Connection *connection;
    struct list link;
    atomic_int state;
    struct buffer unsent; /* the part of a piece for which libmicrohttpd had no room */
};

/* Called by a handler in place of a reply. */
void peer_reply_stream(struct peer_request *request, struct peer_stream *stream);

/* From any thread. It does nothing to a stream that has ended, even after the server has. */
void peer_stream_resume(struct peer_stream *stream);

/* A node that listens on every address is reached at the one that its request came from. */
void peer_complete_address(const struct peer_request *request, struct address *address);
