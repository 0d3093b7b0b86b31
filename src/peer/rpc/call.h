/* Signed calls to other nodes' peer ports, made on a thread of their own over connections that are
 * kept. Any thread may start one. */
#pragma once

#include "base/address.h"
#include "base/buffer.h"
#include "peer/rpc/auth.h"

struct peer_caller;

/* Zero it and fill in the first group. Keep it, and what it points to, until `done` runs. */
struct peer_call {
    const char *host; /* HOST:PORT */
    const char *path;
    uint64_t subject; /* if it is about a file; see auth.h */
    struct buffer body;
    int64_t timeout_ms;
    void (*done)(struct peer_call *call); /* on the caller's thread, which must not wait */

    unsigned status; /* of a genuine reply, or 0; unless it is 200, `err` says why */
    struct buffer reply;
    struct address remote;
    struct error err;
};

struct peer_caller *peer_caller_start(struct peer_auth *auth, struct error *err);

/* Fails the calls in flight, and at once any that are started later. */
void peer_caller_stop(struct peer_caller *caller);
void peer_caller_free(struct peer_caller *caller);

void peer_call_start(struct peer_caller *caller, struct peer_call *call);

/* Makes the call and waits for its end; `done` is not used. */
void peer_call_wait(struct peer_caller *caller, struct peer_call *call);

/* Frees the body and the reply. */
void peer_call_free(struct peer_call *call);

/* For those who make a request by other means. It lasts as long as the caller. */
struct peer_link *peer_link_to(struct peer_caller *caller, const char *host);
