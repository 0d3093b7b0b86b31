/* One response from an origin, however many attempts that takes. This is the only place that tries
 * again: at the host's next address, where a redirect leads, and for the rest of a file that has
 * broken off. A fetch posts its owner's task whenever there is news. */
#pragma once

#include "config/config.h"
#include "http/digest.h"
#include "upstream/continuation.h"
#include "upstream/plan.h"
#include "upstream/upstream.h"

enum fetch_state { FETCH_RUNNING, FETCH_COMPLETE, FETCH_FAILED };

enum fetch_fault {
    FAULT_UNAVAILABLE,  /* the origin is unreachable, silent, broken or makes no sense */
    FAULT_FORBIDDEN,    /* by the guard */
    FAULT_LOOP,         /* the same, because the URL names lfcd itself */
    FAULT_REFUSED,      /* the rest of the file, to this client */
    FAULT_OTHER_FILE,   /* the origin no longer has that version */
    FAULT_WRONG_DIGEST, /* the last bytes were withheld */
};

/* The owner may read it all, take `interim` and change `response`. */
struct fetch {
    enum fetch_state state;
    enum fetch_fault fault;
    unsigned failure_status; /* 403, 502, 503 or 504 */
    struct error failure;

    struct fetch_plan plan;
    struct buffer interim; /* 1xx responses, as they go to a client */
    bool has_head;         /* the first, which later attempts do not replace */
    struct response response;
    uint64_t body_bytes;     /* as declared, or LENGTH_UNKNOWN */
    bool is_close_delimited; /* so a cut looks like the end */

    /* Of a file that is followed. */
    bool is_whole_file;  /* the present body runs to its end, whatever was asked for */
    bool ignores_ranges; /* the origin */
    bool is_verified;    /* set before the last bytes are handed over */
};

/* Takes the plan over. */
struct fetch *fetch_start(struct upstream *upstream, struct config *config, struct fetch_plan plan,
                          struct task *wake);
void fetch_close(struct fetch **pointer); /* clears *pointer, which may be NULL */

/* Where the redirects led. */
const struct fetch_plan *fetch_last_plan(const struct fetch *fetch);

/* Call when the upload has grown or ended. */
void fetch_offer_upload(struct fetch *fetch);

/* The body that has arrived and is not yet consumed. */
struct slice fetch_peek(const struct fetch *fetch);
void fetch_consume(struct fetch *fetch, size_t bytes);

/* The connection, after a complete CONNECT or a 101; or -1. The caller closes it. */
int fetch_take_socket(struct fetch *fetch);

/* Following a file: the fetch goes on until it has brought the part that is wanted. `digest` may be
 * NULL, and is checked only if the whole file goes by. */

/* After a head whose body is `content` of the file. From now on fetch_peek() has only `part`. */
void fetch_follow(struct fetch *fetch, const struct known_file *file, const struct content *content,
                  struct span part, const struct digest *digest);

/* Where a file goes that is not for fetch_peek(). Neither function may close the fetch. */
struct fetch_receiver {
    struct span (*wanted)(struct fetch_receiver *receiver);
    /* Gets bytes from no later than the start of what is wanted. Returns whether more are welcome,
     * or else calls fetch_resume() when they are. */
    bool (*take)(struct fetch_receiver *receiver, uint64_t offset, const char *data, size_t bytes);
    struct task *wake;
};

/* As fetch_follow(), for a receiver, which gets what has arrived at once. */
void fetch_divert(struct fetch *fetch, const struct known_file *file, const struct content *content,
                  struct fetch_receiver *receiver, const struct digest *digest);

/* As fetch_start(), for what a receiver wants of a file whose version is known already. */
struct fetch *fetch_start_part(struct upstream *upstream, struct config *config,
                               struct fetch_plan plan, const struct known_file *file,
                               struct fetch_receiver *receiver, const struct digest *digest);

void fetch_resume(struct fetch *fetch);
