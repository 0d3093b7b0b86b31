/* What became of a request: for Cache-Status, the counters and the access log. */
#pragma once

#include "http/freshness.h"

struct outcome {
    const char *forwarded;  /* why it was not simply a hit, as RFC 9211 puts it; or NULL */
    unsigned origin_status; /* or 0 */
    enum refusal refusal;
    bool is_from_store;      /* rather than relayed */
    bool is_from_peer;       /* at least its first missing byte */
    bool is_stored;          /* by this request */
    bool is_newcomer;        /* this request brought the file, from the origin or a peer */
    bool is_collapsed;       /* into another's download */
    bool needs_revalidation; /* it is served stale meanwhile */
    bool is_stale, is_tunnel, is_own_answer, is_complete;
    char *error; /* or NULL */

    unsigned status;        /* of the reply; 0 until it has begun */
    const char *reason;     /* in its status line, if not the usual one */
    uint64_t length, bytes; /* of its body: as declared, or LENGTH_UNKNOWN; and so far */
    uint64_t from_cache, from_peers, from_origin; /* body bytes */
    uint64_t counted_served, counted_from_cache;  /* what the counters have of it so far */
    uint64_t bytes_up;                            /* through a tunnel */
    struct address server;                        /* all zeros if unknown */
    bool has_size, has_offset, is_multipart;
    uint64_t size, offset;
    char *validator, *encoding, *content_type; /* or NULL; only if there is a log */
};

/* Keeps what the log wants of the reply's fields. */
void outcome_note_head(struct outcome *outcome, const struct fields *fields);

void outcome_write_cache_status(const struct outcome *outcome, struct buffer *out);

/* One word, as in lfcache-log(5). */
const char *outcome_result(const struct outcome *outcome);

/* Whether it was answered with no body from an origin. */
bool outcome_is_hit(const struct outcome *outcome);

void outcome_free(struct outcome *outcome);
