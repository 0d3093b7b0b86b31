/* The writing half of a client's sink: a reply in HTTP/1.1's framing, on a connection. */
#pragma once

#include "net/connection.h"
#include "proxy/sink.h"

enum framing { FRAMING_NO_BODY, FRAMING_LENGTH, FRAMING_CHUNKS, FRAMING_CLOSE };

/* Zeroed for each request, but for the first two members. */
struct reply {
    struct sink sink;
    struct connection *connection;

    enum framing framing;
    bool has_begun, has_ended;
    bool closes;   /* the connection, afterwards */
    bool has_left; /* some of it, so it can no longer be replaced */

    struct buffer pending; /* what goes before the next piece of the body */
    size_t head_offset;    /* in `pending`, after interim responses */
    uint64_t chunk_left;
};

/* The operations of struct sink_ops. The head gets Via, Cache-Status and the framing. */
void reply_begin(struct sink *sink, const struct fields *fields);
bool reply_retract(struct sink *sink);
void reply_queue(struct sink *sink, const void *data, size_t bytes);
size_t reply_send(struct sink *sink, const void *data, size_t bytes);
ssize_t reply_send_file(struct sink *sink, int fd, uint64_t offset, size_t bytes);
bool reply_flush(struct sink *sink, bool is_last);
void reply_send_interim(struct sink *sink, const struct buffer *heads);
