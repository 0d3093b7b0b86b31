#include "sniffer/protocols/http_body.h"

#include <ctype.h>
#include <string.h>

#include "sniffer/protocols/http_head.h"

enum {
    LONGEST_LINE = 16 << 10,
    SEARCH_BYTES = 2048,
    MAX_GUESSED_DIGITS = 7,
    LAST_CHUNK_BYTES = sizeof "\r\n0\r\n\r\n" - 1,
};

static size_t pass(struct http_body *body, struct chunk *chunk, uint64_t most)
{
    struct chunk part = chunk_take(chunk, most);

    if (body->transfer)
        transfer_add(body->transfer, &part);
    return part.length;
}

static void lose_chunk(struct http_body *body)
{
    body->framing = LOST_CHUNK;
    body->is_damaged = true;
    body->left = body->lost_bytes = 0;
    if (body->transfer)
        body->transfer->is_hashed = false;
}

/* All that passed while lost was counted as data. Take back the framing in it, supposing that the
 * chunks kept their size, as most servers' do. `seen` is the framing on either side of the gap. */
static void discount_framing(struct http_body *body, uint64_t seen)
{
    uint64_t stride = body->chunk_bytes + body->framing_bytes;
    uint64_t framing = stride ? (body->lost_bytes + seen + stride - 1) / stride : 0;

    framing *= body->framing_bytes;
    if (body->transfer && framing > seen)
        transfer_discount(body->transfer, MIN(framing - seen, body->lost_bytes));
}

/* The offset of the first CRLF that a chunk's size follows, or `length`. */
static size_t find_chunk(const uint8_t *data, size_t length)
{
    const uint8_t *end = data + length;

    for (const uint8_t *at = data; (at = memmem(at, (size_t)(end - at), "\r\n", 2)); at += 2) {
        const uint8_t *after = at + 2;

        while (after < end && after < at + 2 + MAX_GUESSED_DIGITS && isxdigit(*after))
            after++;
        if (after > at + 2 && end - after >= 2 && memcmp(after, "\r\n", 2) == 0)
            return (size_t)(at - data);
    }
    return length;
}

/* Looks at a little at a time, so that many faults in one segment do not each search all of it. */
static bool seek_chunk(struct http_body *body, struct chunk *chunk)
{
    size_t window = chunk->data ? MIN(chunk->length, 2 * SEARCH_BYTES) : chunk->length;
    size_t next_chunk = chunk->data ? find_chunk(chunk->data, window) : window;
    size_t next_head = chunk->data ? http_head_find(body->sender, chunk->data, next_chunk) : window;

    if (next_head == window) {
        body->lost_bytes += pass(body, chunk, window < chunk->length ? SEARCH_BYTES : window);
        return false;
    }
    body->lost_bytes += pass(body, chunk, next_head);
    if (next_head < next_chunk) {
        if (body->transfer)
            transfer_discount(body->transfer, MIN(body->lost_bytes, LAST_CHUNK_BYTES));
        body->lost_bytes -= MIN(body->lost_bytes, LAST_CHUNK_BYTES);
    }
    discount_framing(body, body->line_bytes);
    body->framing = CHUNK_END;
    body->line_bytes = 0;
    return next_head < next_chunk;
}

static bool seek_message(struct http_body *body, struct chunk *chunk)
{
    body->is_damaged = true;
    if (body->left) {
        body->left -= pass(body, chunk, body->left);
        return false;
    }
    pass(body, chunk,
         chunk->data ? http_head_find(body->sender, chunk->data, chunk->length) : chunk->length);
    return chunk->length > 0;
}

static void end_size_line(struct http_body *body)
{
    body->framing = body->left ? CHUNK_DATA : TRAILER;
    body->framing_bytes = body->line_bytes + (body->chunk_bytes ? 0 : strlen("\r\n"));
    body->chunk_bytes = body->left;
    body->line_bytes = 0;
}

/* Takes one byte of framing, or refuses it. */
static bool read_framing(struct http_body *body, uint8_t c)
{
    if (++body->line_bytes > LONGEST_LINE)
        return false;
    if (body->framing == CHUNK_END) {
        body->left = 0;
        body->has_digits = false;
        if (c == '\n')
            body->framing = CHUNK_SIZE;
        return c == '\r' || c == '\n';
    }
    if (body->framing == CHUNK_SIZE && isxdigit(c)) {
        body->left = body->left * 16 + (isdigit(c) ? c - '0' : tolower(c) - 'a' + 10);
        body->has_digits = true;
        return body->left <= LARGEST_FILE_BYTES;
    }
    if (body->framing == CHUNK_SIZE && !(body->has_digits && (c == ';' || isspace(c))))
        return false;
    body->framing = CHUNK_EXTENSION;
    if (c == '\n')
        end_size_line(body);
    return true;
}

/* A hole here has taken nothing but trailer fields and what follows the message. */
static bool read_trailer(struct http_body *body, struct chunk *chunk)
{
    if (!chunk->data) {
        chunk_take(chunk, strlen("\r\n"));
        return true;
    }

    uint8_t c = *chunk_take(chunk, 1).data;
    bool is_blank = c == '\n' && !body->line_bytes;
    body->line_bytes = c == '\n' ? 0 : body->line_bytes + (c != '\r');
    return is_blank;
}

static bool step(struct http_body *body, struct chunk *chunk)
{
    switch (body->framing) {
    case BY_LENGTH:
        body->left -= pass(body, chunk, body->left);
        return !body->left;
    case UNTIL_CLOSE:
        pass(body, chunk, chunk->length);
        return false;
    case CHUNK_DATA:
        body->left -= pass(body, chunk, body->left);
        if (!body->left)
            body->framing = CHUNK_END;
        return false;
    case TRAILER:
        return read_trailer(body, chunk);
    case LOST_CHUNK:
        return seek_chunk(body, chunk);
    case LOST:
        return seek_message(body, chunk);
    default:
        if (!chunk->data || !read_framing(body, *chunk_take(chunk, 1).data))
            lose_chunk(body);
        return false;
    }
}

bool http_body_read(struct http_body *body, struct chunk *chunk)
{
    while (chunk->length)
        if (step(body, chunk))
            return true;
    return false;
}
