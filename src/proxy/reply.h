/* Writing a reply to the client's socket. Nothing here blocks: what cannot be sent is refused, and
 * the exchange is woken when there is room. On an errand everything counts as sent. */
#pragma once

#include "http/fields.h"

struct exchange;

enum framing { FRAMING_NO_BODY, FRAMING_LENGTH, FRAMING_CHUNKS, FRAMING_CLOSE };

struct reply {
    unsigned status; /* 0 until it has begun */
    enum framing framing;
    bool closes;                 /* the connection, afterwards */
    bool has_left;               /* some of it, so it can no longer be replaced */
    bool is_broken;              /* the client is gone */
    uint64_t length, body_bytes; /* as declared, and so far */
    bool is_bulk, has_been_timed;

    struct buffer pending; /* what goes before the next piece of the body */
    size_t head_offset;    /* in `pending`, after interim responses */
    uint64_t chunk_left;
};

/* Adds Via, Cache-Status and the framing. `length` may be LENGTH_UNKNOWN; for HEAD it is that of
 * the body that is not sent. */
void reply_begin(struct exchange *exchange, unsigned status, const struct fields *fields,
                 uint64_t length);

/* Takes back a reply, unless some of it has left. */
bool reply_retract(struct exchange *exchange);

/* Sends 1xx responses, and empties `heads`. */
void reply_send_interim(struct exchange *exchange, struct buffer *heads);

/* Takes a short piece of a body of known length, whether or not there is room. */
void reply_queue(struct exchange *exchange, const void *data, size_t bytes);

/* Both return how much of the body was sent. If that is less than `bytes`, the next call must offer
 * at least the rest. A file that cannot be read gives -1. */
size_t reply_send(struct exchange *exchange, const void *data, size_t bytes);
ssize_t reply_send_file(struct exchange *exchange, int fd, uint64_t offset, size_t bytes);

void reply_end(struct exchange *exchange);

/* Returns whether nothing is pending any more. */
bool reply_flush(struct exchange *exchange);
