/* The start line and fields of an HTTP/1.x message (RFC 9112), read as leniently as real peers. */
#pragma once

#include "http/fields.h"
#include "sniffer/protocol.h"

enum { HTTP_LONGEST_METHOD = 19 };

struct http_head {
    char method[HTTP_LONGEST_METHOD + 1]; /* "" if the request line was not captured whole */
    struct slice target;
    unsigned status; /* 0 if not captured */
    struct fields fields;
};

/* Whether a message from `sender` begins here: NOT_MINE, TOO_SHORT or MINE. */
enum verdict http_head_begins(enum side sender, const uint8_t *data, size_t length);

/* The offset of the first message that surely begins in the data, or `length`. */
size_t http_head_find(enum side sender, const uint8_t *data, size_t length);

/* Reads the whole lines of `text`, which may be NULL and must outlive the head. The caller frees
 * the fields. */
struct http_head http_head_parse(enum side sender, const struct scrap *text);

/* Appends the request's absolute URL, or for CONNECT its host. */
void http_head_url(const struct http_head *request, const struct endpoint *server,
                   struct buffer *url);

/* False if there is no Content-Length, or none that makes sense. */
bool http_head_length(const struct http_head *head, uint64_t *length);

bool http_head_is_chunked(const struct http_head *head);
