/* The head of a response, as it is received and as it is stored. */
#pragma once

#include "base/address.h"
#include "http/fields.h"
#include "http/range.h"

struct response {
    unsigned status;
    struct fields fields;             /* end to end; never Content-Length */
    double requested_at, received_at; /* Unix seconds */
    struct address server;            /* where it came from; all zeros if that is unknown */
    bool matches_checksum;            /* its file was found to have the hash that its URL holds */
    char *source; /* its URL, if that is public and it is stored under another key; or NULL */
};

/* What a response's body is of its file. */
struct content {
    struct span span;
    uint64_t length; /* of the whole file; this and span.end may be LENGTH_UNKNOWN */
};

/* False if the head leaves that in doubt: a 206 without a usable Content-Range, or a Content-Range
 * that disagrees with the status or with `body_bytes`, which may be LENGTH_UNKNOWN. */
bool response_content(const struct response *response, uint64_t body_bytes,
                      struct content *content);

/* Whether only its length could tell it from a range that an origin has sent and called 200. */
bool response_may_be_fragment(const struct response *response);

/* Moves the fields that are meant for one client only from the response to `personal`. */
void response_take_personal(struct response *response, struct fields *personal);

/* Applies a 304 to the stored response that it validated (RFC 9111, section 3.2). */
void response_update(struct response *stored, const struct response *not_modified);

/* The stored form, which docs/disk-format.md describes. */
void response_encode(const struct response *response, struct buffer *out);
bool response_decode(const void *data, size_t bytes, struct response *response);

struct response response_copy(const struct response *response);
void response_free(struct response *response);
