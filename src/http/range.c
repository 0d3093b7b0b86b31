#include "http/range.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "base/size.h"

/* A position too large to hold is simply past the end of every file. */
#define FARTHEST ((uint64_t)1 << 62)

static bool scan_position(const char **text, uint64_t *position)
{
    if (!isdigit((unsigned char)**text))
        return false;
    if (!number_scan(text, position) || *position > FARTHEST) {
        *text += strspn(*text, "0123456789");
        *position = FARTHEST;
    }
    return true;
}

static bool scan_range(const char **text, struct range *range)
{
    uint64_t last;

    *range = (struct range){.span.end = LENGTH_UNKNOWN};
    range->is_suffix = !scan_position(text, &range->span.start);
    if (*(*text)++ != '-')
        return false;
    if (range->is_suffix)
        return scan_position(text, &range->span.end);
    if (scan_position(text, &last))
        range->span.end = last + 1;
    *text += strspn(*text, " \t");
    return range->span.start < range->span.end && (!**text || **text == ',');
}

bool ranges_parse(const char *value, struct ranges *ranges)
{
    size_t capacity = 0;

    *ranges = (struct ranges){0};
    if (!value || strncasecmp(value, "bytes=", strlen("bytes=")) != 0)
        return true;
    value += strlen("bytes=");
    while (*(value += strspn(value, ", \t"))) {
        if (ranges->count == MAX_RANGES)
            return false;
        ranges->items = xgrow(ranges->items, &capacity, ranges->count + 1, sizeof *ranges->items);
        if (!scan_range(&value, &ranges->items[ranges->count++])) {
            ranges->count = 0;
            break;
        }
    }
    return true;
}

static int by_start(const void *left, const void *right)
{
    const struct span *a = left, *b = right;

    return (a->start > b->start) - (a->start < b->start);
}

static size_t merge_if_overlapping(struct span *spans, size_t count)
{
    struct span *sorted = xmemdup(spans, count * sizeof *spans);
    size_t last = 0;

    qsort(sorted, count, sizeof *sorted, by_start);
    for (size_t i = 1; i < count; i++) {
        if (sorted[i].start < sorted[last].end)
            sorted[last].end = MAX(sorted[last].end, sorted[i].end);
        else
            sorted[++last] = sorted[i];
    }
    if (last + 1 < count)
        memcpy(spans, sorted, (last + 1) * sizeof *spans);
    free(sorted);
    return last + 1;
}

size_t ranges_resolve(const struct ranges *ranges, uint64_t length, struct span *spans)
{
    size_t count = 0;

    for (size_t i = 0; i < ranges->count; i++) {
        struct span span = ranges->items[i].span;

        span.end = MIN(span.end, length);
        if (ranges->items[i].is_suffix)
            span = (struct span){length - span.end, length};
        if (span.start < span.end)
            spans[count++] = span;
    }
    return count > 1 ? merge_if_overlapping(spans, count) : count;
}

struct range range_round_out(struct range range, uint64_t block_bytes)
{
    if (range.is_suffix) {
        range.span.end += block_bytes - 1;
        return range;
    }
    range.span.start -= range.span.start % block_bytes;
    if (range.span.end != LENGTH_UNKNOWN)
        range.span.end = roundup(range.span.end, block_bytes);
    return range;
}

struct range_text range_format(struct range range)
{
    struct range_text value;
    struct span span = range.span;

    if (range.is_suffix)
        snprintf(value.text, sizeof value.text, "bytes=-%" PRIu64, span.end);
    else if (span.end == LENGTH_UNKNOWN)
        snprintf(value.text, sizeof value.text, "bytes=%" PRIu64 "-", span.start);
    else
        snprintf(value.text, sizeof value.text, "bytes=%" PRIu64 "-%" PRIu64, span.start,
                 span.end - 1);
    return value;
}

struct range_text content_range_format(struct span span, uint64_t length)
{
    struct range_text value;

    if (span.start == span.end)
        snprintf(value.text, sizeof value.text, "bytes */%" PRIu64, length);
    else
        snprintf(value.text, sizeof value.text, "bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64,
                 span.start, span.end - 1, length);
    return value;
}

bool content_range_counts_bytes(const char *value)
{
    return value && strncasecmp(value, "bytes", strlen("bytes")) == 0;
}

bool content_range_parse(const char *value, struct span *span, uint64_t *length)
{
    uint64_t last;

    if (!content_range_counts_bytes(value))
        return false;
    value += strlen("bytes");
    value += strspn(value, " =");
    if (!number_scan(&value, &span->start) || *value++ != '-' || !number_scan(&value, &last) ||
        *value++ != '/' || !number_parse(value, length))
        return false;
    span->end = last + 1;
    return span->start <= last && last < *length && *length < FARTHEST;
}

void multipart_write_part(struct buffer *out, const char *boundary, const char *content_type,
                          struct span span, uint64_t length)
{
    buffer_printf(out, "\r\n--%s\r\n", boundary);
    if (content_type)
        buffer_printf(out, "Content-Type: %s\r\n", content_type);
    buffer_printf(out, "Content-Range: %s\r\n\r\n", content_range_format(span, length).text);
}

void multipart_write_end(struct buffer *out, const char *boundary)
{
    buffer_printf(out, "\r\n--%s--\r\n", boundary);
}
