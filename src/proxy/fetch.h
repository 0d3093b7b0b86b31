/* One request to an origin, or to the parent proxy: resolving, the guard, failover between
 * addresses, and back-pressure both ways. A fetch posts its owner's task whenever there is news. */
#pragma once

#include "http/response.h"
#include "proxy/request.h"
#include "proxy/resolver.h"
#include "proxy/worker.h"
#include "upstream/driver.h"

/* What the pointers lead to must last until the response's head has arrived, or with an upload
 * until the fetch is closed. */
struct fetch_plan {
    const char *method; /* "CONNECT" only connects */
    const struct url *url;
    const struct fields *fields; /* without Host and the body's framing */
    struct address client;       /* on whose behalf */
    bool poses_as_client;
    struct address destination; /* if it is set, instead of the URL's host and any parent */
    bool is_about_server;       /* OPTIONS * */
    bool may_upgrade;
    bool follows_redirects;  /* to any host */
    const struct rule *rule; /* otherwise, only to this one's hosts; or NULL */
    struct upload *upload;   /* or NULL */
    uint64_t upload_bytes;   /* or LENGTH_UNKNOWN */
};

enum fetch_state { FETCH_RUNNING, FETCH_COMPLETE, FETCH_FAILED };

/* Takes all of the bytes, and returns whether more are welcome. It must not close the fetch. */
typedef bool fetch_sink(void *context, const char *data, size_t bytes);

struct fetch {
    enum fetch_state state;
    unsigned failure_status; /* 403 by the guard, 502, 503 or 504 */
    struct error failure;
    bool is_for_lfcd; /* the guard refused it as a loop */

    struct buffer interim; /* 1xx responses as they go to a client, for the owner to take */
    bool has_head;
    struct response response;
    uint64_t body_bytes;     /* as declared, or LENGTH_UNKNOWN */
    bool is_close_delimited; /* so a cut looks like the end */
    int64_t patience_ms;     /* how long the origin may be silent; the owner may change it */

    /* The rest is private to fetch.c and fetch_*.c. */
    struct worker *worker;
    struct config *config;
    struct fetch_plan plan;
    struct task *wake;
    fetch_sink *sink;
    void *sink_context;
    struct buffer body; /* without a sink */
    size_t body_taken;
    uint64_t received_bytes;

    struct detour *detour; /* NULL until a redirect is followed */
    struct resolution resolution;
    size_t next_address;
    struct transfer transfer;
    struct curl_slist *header_lines, *connect_to;
    char curl_error[CURL_ERROR_SIZE];
    int socket;       /* libcurl's, where it may be taken over */
    int taken_socket; /* a duplicate, or -1 */
    int ftp_listener; /* or -1 */
    unsigned sendings;
    size_t upload_offset; /* in an upload that is kept, so that it can be sent again */
    size_t head_bytes;

    struct task adjust;
    struct timer clock;
    int64_t active_ms;
    bool wants_pause, is_paused, awaits_upload, has_uploaded;
};

struct fetch *fetch_start(struct worker *worker, struct config *config,
                          const struct fetch_plan *plan, struct task *wake);
void fetch_close(struct fetch **pointer); /* clears *pointer, which may be NULL */

/* Call when the upload has grown or ended. */
void fetch_offer_upload(struct fetch *fetch);

/* The body that has arrived and is not yet consumed. */
struct slice fetch_peek(const struct fetch *fetch);
void fetch_consume(struct fetch *fetch, size_t bytes);

/* From now on the body goes to `sink`, beginning with what has arrived, and news to `wake`. */
void fetch_divert(struct fetch *fetch, fetch_sink *sink, void *context, struct task *wake);

/* Lets the body flow again after the sink has had enough. */
void fetch_resume(struct fetch *fetch);

/* The connection, after a complete CONNECT or a 101; or -1. The caller closes it. */
int fetch_take_socket(struct fetch *fetch);
