/* A request that lfcd makes for itself: to have a file in the store, or because a module needs the
 * answer. It goes the same way as a client's, and is neither logged nor counted as one. */
#pragma once

#include "proxy/sink.h"

struct server;

/* Its owner sets the first group, zeroes the rest, and keeps it until `ended` is called. */
struct internal_request {
    struct request request; /* from request_make(); it is taken over */
    enum purpose purpose;
    struct address from;
    bool is_for_lfcd;    /* its URL is one that clients ask lfcd itself for, as on a mirror route */
    bool is_mirrored;    /* as in a transaction */
    bool bypasses_cache; /* likewise */
    /* With 0 the body is discarded, and not fetched unless it is being stored. A longer one than
     * this fails the request. */
    size_t max_body_bytes;
    struct buffer *keys_read; /* as in a transaction */
    /* On the worker's thread. The transaction's outcome tells how it stands. */
    void (*progress)(struct internal_request *, const struct transaction *); /* may be NULL */
    void (*receive)(struct internal_request *, const void *, size_t);        /* NULL fills `body` */
    void (*ended)(struct internal_request *, const struct transaction *);

    struct fields fields; /* of the reply; these two are the owner's to free */
    struct buffer body;

    struct worker *worker;
    struct sink sink;
    struct task arrive;
};

/* From that worker's thread. */
void internal_request_start(struct internal_request *request, struct worker *worker);

/* From any thread, until server_drain() returns. It picks a worker. */
void internal_request_submit(struct internal_request *request, struct server *server);

/* On its worker's thread. Ends it at once, unless it has ended. */
void internal_request_cancel(struct internal_request *request);

/* An internal request that a module waits for. When it has ended, its parent is woken. */
struct subrequest {
    struct internal_request internal;
    struct transaction *parent;
    bool has_ended;
    unsigned status;      /* of the reply */
    uint64_t length;      /* of its body, or for HEAD of the one not sent; or LENGTH_UNKNOWN */
    struct error failure; /* no text unless the reply is lfcd's own error, or is incomplete */
};

/* `internal` has its request, its flags and the limit on its body. */
struct subrequest *subrequest_start(struct transaction *parent, struct internal_request internal);
void subrequest_close(struct subrequest **pointer); /* clears *pointer, which may be NULL */
