/* Byte ranges (RFC 9110, section 14). */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"

#define LENGTH_UNKNOWN UINT64_MAX

enum { MAX_RANGES = 1000 };

/* The bytes from `start` up to, but without, `end`. */
struct span {
    uint64_t start, end;
};

/* One range as a client asked for it, before the file's length is known. */
struct range {
    struct span span; /* an open range ends at LENGTH_UNKNOWN */
    bool is_suffix;   /* then the last `span.end` bytes are meant */
};

struct ranges {
    struct range *items;
    size_t count;
};

/* False if there are more than MAX_RANGES. A value that is NULL, malformed or in another unit
 * gives no ranges, and so the whole file. The caller frees `items`. */
bool ranges_parse(const char *value, struct ranges *ranges);

/* Writes the satisfiable ranges to `spans`, which has room for all, and returns their number. They
 * keep their order unless some overlap: then they are sorted and merged, so that a reply is never
 * much larger than its file. */
size_t ranges_resolve(const struct ranges *ranges, uint64_t length, struct span *spans);

/* The smallest range around `range` that yields every block that it touches whole. */
struct range range_round_out(struct range range, uint64_t block_bytes);

struct range_text {
    char text[sizeof "bytes -/" + 60];
};

/* A Range value, and a Content-Range value (that of a 416 for an empty span). */
struct range_text range_format(struct range range);
struct range_text content_range_format(struct span span, uint64_t length);

/* Lists that are served in pages use Content-Range with units of their own. `value` may be NULL. */
bool content_range_counts_bytes(const char *value);

/* Takes only a consistent range of a known length. `value` may be NULL. */
bool content_range_parse(const char *value, struct span *span, uint64_t *length);

/* What precedes one part of a multipart/byteranges body, and what ends the body. */
void multipart_write_part(struct buffer *out, const char *boundary, const char *content_type,
                          struct span span, uint64_t length);
void multipart_write_end(struct buffer *out, const char *boundary);
