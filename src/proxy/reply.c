#include "proxy/reply.h"

#include <errno.h>

#include "http/status.h"
#include "proxy/worker.h"

static struct reply *reply_of(struct sink *sink)
{
    return container_of(sink, struct reply, sink);
}

static enum framing framing_of(const struct sink *sink)
{
    if (!sink_has_body(sink))
        return FRAMING_NO_BODY;
    if (sink->transaction->outcome.length != LENGTH_UNKNOWN)
        return FRAMING_LENGTH;
    return sink->transaction->request.is_http_1_0 ? FRAMING_CLOSE : FRAMING_CHUNKS;
}

/* After a reply to half a request, nobody knows where the next request starts. */
static bool must_close(const struct reply *reply)
{
    const struct transaction *transaction = reply->sink.transaction;

    return !transaction->request.keeps_alive || !transaction->request.upload.has_ended ||
           reply->framing == FRAMING_CLOSE || transaction->worker->is_draining;
}

static void write_framing(const struct reply *reply, struct buffer *out)
{
    const struct outcome *outcome = &reply->sink.transaction->outcome;

    if (outcome->length != LENGTH_UNKNOWN && outcome->status != 204 && outcome->status != 304) {
        buffer_add_text(out, "Content-Length: ");
        buffer_add_number(out, outcome->length);
        buffer_add_text(out, "\r\n");
    }
    if (reply->framing == FRAMING_CHUNKS)
        buffer_add_text(out, "Transfer-Encoding: chunked\r\n");
    if (reply->closes)
        buffer_add_text(out, "Connection: close\r\n");
    else if (reply->sink.transaction->request.is_http_1_0)
        buffer_add_text(out, "Connection: keep-alive\r\n");
}

void reply_begin(struct sink *sink, const struct fields *fields)
{
    const struct outcome *outcome = &sink->transaction->outcome;
    struct reply *reply = reply_of(sink);
    struct buffer *out = &reply->pending;

    reply->has_begun = true;
    reply->framing = framing_of(sink);
    reply->closes = must_close(reply);
    reply->head_offset = out->length;

    if (outcome->reason)
        buffer_printf(out, "HTTP/1.1 %u %s\r\n", outcome->status, outcome->reason);
    else
        status_write_line(outcome->status, out);
    fields_write(fields, out);
    buffer_add_text(out, "Via: 1.1 ");
    buffer_add_text(out, sink->transaction->worker->server->name);
    buffer_add_text(out, "\r\nCache-Status: ");
    outcome_write_cache_status(outcome, out);
    buffer_add_text(out, "\r\n");
    if (!outcome->is_tunnel)
        write_framing(reply, out);
    buffer_add_text(out, "\r\n");
}

bool reply_retract(struct sink *sink)
{
    struct reply *reply = reply_of(sink);

    if (reply->has_left)
        return false;
    if (reply->has_begun)
        buffer_truncate(&reply->pending, reply->head_offset);
    reply->has_begun = reply->has_ended = false;
    reply->chunk_left = 0;
    return true;
}

/* The bytes that a write to the connection took. */
static size_t taken(struct reply *reply, ssize_t sent)
{
    if (sent < 0 && errno != EAGAIN)
        reply->sink.is_broken = true;
    return (size_t)MAX(sent, 0);
}

/* Sends what is pending and then the data, and returns how much of the data went. */
static size_t transmit(struct reply *reply, const void *data, size_t bytes, bool has_more)
{
    struct iovec parts[] = {{reply->pending.data, reply->pending.length}, {(void *)data, bytes}};

    if (!reply->pending.length && !bytes)
        return 0;

    size_t sent = taken(reply, connection_write(reply->connection, parts, 2, has_more));
    size_t of_pending = MIN(sent, reply->pending.length);

    buffer_consume(&reply->pending, of_pending);
    if (reply->has_begun && sent > reply->head_offset)
        reply->has_left = true;
    reply->head_offset -= MIN(sent, reply->head_offset);
    return sent - of_pending;
}

bool reply_flush(struct sink *sink, bool is_last)
{
    struct reply *reply = reply_of(sink);

    if (is_last && !reply->has_ended && reply->framing == FRAMING_CHUNKS)
        buffer_add_text(&reply->pending, "0\r\n\r\n");
    reply->has_ended = is_last;
    transmit(reply, NULL, 0, false);
    if (reply->pending.length)
        return false;

    int rc = connection_flush(reply->connection, is_last);

    taken(reply, rc);
    return rc == 0;
}

void reply_send_interim(struct sink *sink, const struct buffer *heads)
{
    if (heads->length && !sink->transaction->request.is_http_1_0)
        buffer_add(&reply_of(sink)->pending, heads->data, heads->length);
    reply_flush(sink, false);
}

void reply_queue(struct sink *sink, const void *data, size_t bytes)
{
    buffer_add(&reply_of(sink)->pending, data, bytes);
}

/* Opens a chunk if one is needed, and returns how many of the bytes may go now. */
static size_t frame(struct reply *reply, size_t bytes)
{
    if (reply->framing != FRAMING_CHUNKS)
        return bytes;
    if (!reply->chunk_left) {
        buffer_printf(&reply->pending, "%zx\r\n", bytes);
        reply->chunk_left = bytes;
    }
    return MIN(bytes, reply->chunk_left);
}

static size_t close_frame(struct reply *reply, size_t sent, size_t offered)
{
    if (reply->framing == FRAMING_CHUNKS && sent && !(reply->chunk_left -= sent))
        buffer_add_text(&reply->pending, "\r\n");
    if (sent < offered && !reply->connection->is_blocked)
        transaction_wake(reply->sink.transaction); /* only a chunk ended */
    return sent;
}

size_t reply_send(struct sink *sink, const void *data, size_t bytes)
{
    struct reply *reply = reply_of(sink);

    if (!bytes)
        return 0;
    return close_frame(reply, transmit(reply, data, frame(reply, bytes), false), bytes);
}

ssize_t reply_send_file(struct sink *sink, int fd, uint64_t offset, size_t bytes)
{
    struct reply *reply = reply_of(sink);
    size_t framed = frame(reply, bytes);

    transmit(reply, NULL, 0, true);
    if (reply->pending.length)
        return 0;

    ssize_t sent = connection_send_file(reply->connection, fd, offset, framed);

    return sent == 0 ? -1 : (ssize_t)close_frame(reply, taken(reply, sent), bytes);
}
