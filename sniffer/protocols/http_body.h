/* Finds the bytes and the end of one HTTP body, also when a hole has taken some of its framing. */
#pragma once

#include "sniffer/protocol.h"

enum framing {
    BY_LENGTH, /* `left` more bytes */
    UNTIL_CLOSE,
    CHUNK_SIZE,
    CHUNK_EXTENSION,
    CHUNK_DATA, /* `left` more bytes */
    CHUNK_END,
    TRAILER,
    LOST_CHUNK, /* until another chunk or message begins */
    LOST,       /* until another message begins, which is at least `left` bytes away */
};

/* Start with the sender, the transfer, the framing and `left`. */
struct http_body {
    enum side sender;
    enum framing framing;
    struct transfer *transfer; /* NULL to pass the bytes over */
    uint64_t left;
    uint64_t line_bytes;                 /* of framing since the last data */
    uint64_t chunk_bytes, framing_bytes; /* the last chunk's data, and all else in it */
    uint64_t lost_bytes;                 /* passed since the framing was lost */
    bool has_digits;
    bool is_damaged; /* the framing has been lost at some time */
};

/* Consumes the chunk up to the end of the body. True if that was reached. */
bool http_body_read(struct http_body *body, struct chunk *chunk);
