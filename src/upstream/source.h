/* A source speaks one protocol. It makes a single attempt: one request to one address, whose answer
 * it reports in HTTP's terms. What to do about a failure is for fetch.c to decide. */
#pragma once

#include "config/config.h"
#include "http/response.h"
#include "upstream/plan.h"
#include "upstream/upstream.h"

struct attempt;

/* On the attempt's loop. Only `ended` may stop the attempt. */
struct attempt_events {
    void (*interim)(struct attempt *attempt); /* `response` is a 1xx, for the moment */
    bool (*head)(struct attempt *attempt);    /* returns whether the body is wanted */
    /* Takes all of the bytes. If no more are welcome for now, it sets `is_paused`. */
    void (*body)(struct attempt *attempt, const char *data, size_t bytes);
    void (*upload_sent)(struct attempt *attempt); /* all that there was */
    void (*ended)(struct attempt *attempt);
    void (*rival_won)(struct attempt *attempt); /* it then changes places with response.server */
};

struct attempt {
    /* The fetch sets these, and response.server unless a parent is asked. */
    const struct attempt_events *events;
    struct upstream *upstream;
    struct config *config;
    const struct fetch_plan *plan;
    bool has_successor; /* another address waits for its turn */
    /* One of those, of the other family, that may be tried at the same time (RFC 8305); or NULL. */
    struct address *rival;
    bool is_paused;

    /* The source sets these. */
    void *state;
    struct response response;
    uint64_t body_bytes;     /* as declared, or LENGTH_UNKNOWN */
    bool is_close_delimited; /* so a cut looks like the end */
    size_t buffer_bytes;     /* how much of the body is worth gathering before a pause */
    bool awaits_upload;
    bool is_unrepeatable; /* the origin may have acted on it, or its body is spent */
    int64_t active_ms;    /* when something last moved */
    int socket;           /* for the fetch to keep, after a CONNECT or a 101; or -1 */
    unsigned failure_status;
    struct error failure;
};

struct source {
    /* Whether it succeeds or not, stop() follows. It reports no event before it returns. */
    bool (*start)(struct attempt *attempt);
    /* `is_paused` has been cleared, or the upload has grown. It may report events at once. */
    void (*resume)(struct attempt *attempt);
    void (*stop)(struct attempt *attempt);
};

extern const struct source plain_source, http_source, ftp_source;

bool plain_source_takes(const struct attempt *attempt);

/* While other addresses wait, one that does not answer gets no longer than two seconds. */
static inline int64_t attempt_connect_ms(const struct attempt *attempt)
{
    int64_t usual_ms = attempt->config->connect_timeout_ms;

    return attempt->has_successor ? MIN(usual_ms, 2000) : usual_ms;
}

static inline bool attempt_uses_parent(const struct attempt *attempt)
{
    return !address_is_set(&attempt->response.server);
}

static inline void attempt_note_progress(struct attempt *attempt)
{
    attempt->active_ms = loop_now_ms(attempt->upstream->loop);
}
