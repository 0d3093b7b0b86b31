#include "proxy/reply.h"

#include <errno.h>
#include <microhttpd.h>
#include <sys/sendfile.h>

#include "base/clock.h"
#include "proxy/bulk.h"
#include "proxy/errand.h"
#include "proxy/exchange.h"

/* A body is bulk from the first size on. A client is fast if it takes the second in a second. */
enum { BULK_BYTES = 256 << 10, FAST_BYTES = 16 << 20 };

static enum framing framing_of(const struct exchange *exchange, unsigned status, uint64_t length)
{
    if (exchange->request.is_head || exchange->outcome.is_tunnel || status == 204 || status == 304)
        return FRAMING_NO_BODY;
    if (length != LENGTH_UNKNOWN)
        return FRAMING_LENGTH;
    return exchange->request.is_http_1_0 ? FRAMING_CLOSE : FRAMING_CHUNKS;
}

/* After a reply to half a request, nobody knows where the next request starts. */
static bool must_close(const struct exchange *exchange)
{
    return !exchange->request.keeps_alive || !exchange->request.upload.has_ended ||
           exchange->reply.framing == FRAMING_CLOSE || exchange->worker->is_draining;
}

static void write_framing(struct exchange *exchange, struct buffer *out)
{
    const struct reply *reply = &exchange->reply;

    if (reply->length != LENGTH_UNKNOWN && reply->status != 204 && reply->status != 304) {
        buffer_add_text(out, "Content-Length: ");
        buffer_add_number(out, reply->length);
        buffer_add_text(out, "\r\n");
    }
    if (reply->framing == FRAMING_CHUNKS)
        buffer_add_text(out, "Transfer-Encoding: chunked\r\n");
    if (reply->closes)
        buffer_add_text(out, "Connection: close\r\n");
    else if (exchange->request.is_http_1_0)
        buffer_add_text(out, "Connection: keep-alive\r\n");
}

void reply_begin(struct exchange *exchange, unsigned status, const struct fields *fields,
                 uint64_t length)
{
    struct reply *reply = &exchange->reply;
    struct buffer *out = &reply->pending;

    reply->status = status;
    reply->length = length;
    reply->framing = framing_of(exchange, status, length);
    reply->closes = must_close(exchange);
    reply->head_offset = out->length;
    outcome_note_head(exchange, fields);
    if (exchange->errand && exchange->errand->replied)
        exchange->errand->replied(exchange->errand, exchange, fields);

    buffer_add_text(out, "HTTP/1.1 ");
    buffer_add_number(out, status);
    buffer_add_char(out, ' ');
    buffer_add_text(out, MHD_get_reason_phrase_for(status));
    buffer_add_text(out, "\r\n");
    fields_write(fields, out);
    buffer_add_text(out, "Via: 1.1 ");
    buffer_add_text(out, exchange->worker->server->name);
    buffer_add_text(out, "\r\nCache-Status: ");
    outcome_write_cache_status(&exchange->outcome, out);
    buffer_add_text(out, "\r\n");
    if (!exchange->outcome.is_tunnel)
        write_framing(exchange, out);
    buffer_add_text(out, "\r\n");
}

bool reply_retract(struct exchange *exchange)
{
    struct reply *reply = &exchange->reply;

    if (reply->has_left)
        return false;
    if (reply->status)
        buffer_truncate(&reply->pending, reply->head_offset);
    reply->status = 0;
    reply->body_bytes = reply->chunk_left = 0;
    return true;
}

/* Notes what a write to the socket came to, and returns the bytes that it took. */
static size_t account(struct exchange *exchange, ssize_t sent, size_t offered)
{
    exchange->client->is_blocked = sent < 0 || (size_t)sent < offered;
    if (sent < 0) {
        exchange->reply.is_broken = errno != EAGAIN;
        return 0;
    }
    client_note_progress(exchange->client);
    return (size_t)sent;
}

/* Sends what is pending and then the data, and returns how much of the data went. */
static size_t transmit(struct exchange *exchange, const void *data, size_t bytes, int flags)
{
    struct reply *reply = &exchange->reply;
    struct iovec parts[] = {{reply->pending.data, reply->pending.length}, {(void *)data, bytes}};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = ARRAY_LENGTH(parts)};
    size_t sent = reply->pending.length + bytes;

    if (sent && exchange->client)
        sent = account(exchange, sendmsg(exchange->client->watch.fd, &message, flags), sent);
    size_t of_pending = MIN(sent, reply->pending.length);
    buffer_consume(&reply->pending, of_pending);
    if (reply->status && sent > reply->head_offset)
        reply->has_left = true;
    reply->head_offset -= MIN(sent, reply->head_offset);
    return sent - of_pending;
}

bool reply_flush(struct exchange *exchange)
{
    transmit(exchange, NULL, 0, 0);
    return !exchange->reply.pending.length;
}

void reply_send_interim(struct exchange *exchange, struct buffer *heads)
{
    if (heads->length && !exchange->request.is_http_1_0)
        buffer_add(&exchange->reply.pending, heads->data, heads->length);
    buffer_free(heads);
    reply_flush(exchange);
}

void reply_queue(struct exchange *exchange, const void *data, size_t bytes)
{
    if (exchange->reply.framing == FRAMING_NO_BODY)
        return;
    buffer_add(&exchange->reply.pending, data, bytes);
    exchange->reply.body_bytes += bytes;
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

static size_t count_body(struct exchange *exchange, size_t sent, size_t offered)
{
    struct reply *reply = &exchange->reply;

    reply->body_bytes += sent;
    if (reply->framing == FRAMING_CHUNKS && sent && !(reply->chunk_left -= sent))
        buffer_add_text(&reply->pending, "\r\n");
    if (exchange->errand && exchange->errand->progress)
        exchange->errand->progress(exchange->errand, exchange);
    if (sent < offered && exchange->client && !exchange->client->is_blocked)
        exchange_wake(exchange); /* only a chunk ended */
    return sent;
}

size_t reply_send(struct exchange *exchange, const void *data, size_t bytes)
{
    if (!bytes || !exchange->client || exchange->reply.framing == FRAMING_NO_BODY) {
        reply_flush(exchange);
        return exchange->client ? bytes : count_body(exchange, bytes, bytes);
    }
    size_t framed = frame(&exchange->reply, bytes);
    return count_body(exchange, transmit(exchange, data, framed, 0), bytes);
}

static bool blames_the_file(int code)
{
    return code == EIO || code == EINVAL || code == EBADF || code == ESTALE || code == EUCLEAN ||
           code == EBADMSG;
}

static void tune_socket(struct exchange *exchange, size_t bytes)
{
    struct reply *reply = &exchange->reply;
    int fd = exchange->client->watch.fd;

    if (!reply->is_bulk && bytes >= BULK_BYTES) {
        bulk_gather_segments(fd, true);
        reply->is_bulk = true;
    }
    if (!reply->has_been_timed && reply->body_bytes >= FAST_BYTES) {
        if (clock_unix_seconds() - exchange->started_at < 1)
            bulk_widen_buffer(fd);
        reply->has_been_timed = true;
    }
}

ssize_t reply_send_file(struct exchange *exchange, int fd, uint64_t offset, size_t bytes)
{
    if (!exchange->client)
        return (ssize_t)reply_send(exchange, NULL, bytes);

    size_t framed = frame(&exchange->reply, bytes);
    tune_socket(exchange, bytes);
    transmit(exchange, NULL, 0, MSG_MORE);
    if (exchange->reply.pending.length)
        return 0;
    off_t position = (off_t)offset;
    ssize_t sent = sendfile(exchange->client->watch.fd, fd, &position, framed);
    if (sent == 0 || (sent < 0 && blames_the_file(errno)))
        return -1;
    return (ssize_t)count_body(exchange, account(exchange, sent, framed), bytes);
}

void reply_end(struct exchange *exchange)
{
    if (exchange->reply.is_bulk)
        bulk_gather_segments(exchange->client->watch.fd, false);
    if (exchange->reply.framing == FRAMING_CHUNKS)
        buffer_add_text(&exchange->reply.pending, "0\r\n\r\n");
}
