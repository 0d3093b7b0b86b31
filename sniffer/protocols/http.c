/* HTTP/1.x: each reply is a transfer, and so is each request that has a body. Of the fields, only
 * those that describe the body are kept. */
#include <string.h>

#include "base/size.h"
#include "http/directives.h"
#include "http/range.h"
#include "sniffer/protocols/http_body.h"
#include "sniffer/protocols/http_queue.h"

enum { LONGEST_HEAD = 128 << 10, PART_HEAD_BYTES = 1024 };

/* Up to this much from a client, with its framing lost, is more likely heads than an upload. */
enum { USUAL_HEAD_BYTES = 8 << 10 };

/* A message under way. An idle connection has none. */
struct message {
    struct chunk start;  /* where and when it began; no data */
    struct scrap *text;  /* the head, and later the start of a multipart body */
    size_t line_bytes;   /* of the head's current line, without CR */
    bool is_known_start; /* the text has been found to begin a message */
    bool in_body;
    bool may_be_bodiless; /* it may answer HEAD, or be an upload that was refused */
    uint64_t length;      /* as stated, or LENGTH_UNKNOWN */
    struct http_body body;
};

struct http {
    struct http_queue queue;
    struct message *messages[2]; /* by sender */
    bool has_begun, is_tunnel;
};

static enum verdict recognize(const struct sample *sample)
{
    enum verdict reply = http_head_begins(SERVER, sample->data, sample->length);
    enum verdict request = http_head_begins(CLIENT, sample->data, sample->length);

    if (reply == MINE || request == MINE)
        return reply == MINE ? MINE_FROM_SERVER : MINE_FROM_CLIENT;
    return MAX(reply, request);
}

static bool is_only_heads(const struct message *message)
{
    const struct transfer_record *record = &message->body.transfer->record;

    return record->upload && message->body.framing == LOST && message->length == LENGTH_UNKNOWN &&
           (record->bytes <= USUAL_HEAD_BYTES || record->bytes == record->missing);
}

static void finish(struct flow *flow, enum side sender, bool reached_end)
{
    struct http *http = flow->state;
    struct message *message = http->messages[sender];
    struct transfer *transfer = message->body.transfer;

    if (transfer) {
        struct transfer_record *record = &transfer->record;

        if (record->bytes > message->length) /* the rest of a head that was cut */
            transfer_discount(transfer, record->bytes - message->length);
        reached_end &= !message->body.is_damaged;
        if (reached_end && record->bytes && !record->missing && record->status != 206)
            transfer_set_size(transfer, record->bytes);
        if (sender == SERVER)
            http_queue_finish(&http->queue, transfer, reached_end);
        else if (is_only_heads(message))
            transfer_free(transfer);
        else
            transfer_finish(transfer, reached_end);
    }
    scrap_clear(flow_budget(flow), &message->text);
    budget_free(flow_budget(flow), message);
    http->messages[sender] = NULL;
}

static void begin_transfer(struct flow *flow, struct message *message, int64_t start_us,
                           const char *method, const char *url)
{
    struct transfer *transfer = message->body.transfer = transfer_begin(flow, "http", start_us);

    transfer->end_us = MAX(start_us, message->start.time_us);
    transfer->is_hashed = message->body.framing != LOST;
    transfer->record.upload = message->body.sender == CLIENT;
    transfer_set_text(transfer, &transfer->record.method, *method ? method : NULL);
    transfer_set_text(transfer, &transfer->record.url, *url ? url : NULL);
}

/* Takes "bytes FIRST-LAST/SIZE", where SIZE may be "*". */
static void take_range(struct transfer *transfer, const char *value)
{
    const char *number = value + strcspn(value, "0123456789*\r\n");
    const char *size = number + strcspn(number, "/\r\n");
    uint64_t bytes;

    if (number_scan(&number, &bytes) && *number == '-' && bytes <= LARGEST_FILE_BYTES) {
        transfer->record.has_offset = true;
        transfer->record.offset = bytes;
        if (*size++ == '/' && number_scan(&size, &bytes) && bytes > transfer->record.offset)
            transfer_set_size(transfer, bytes);
    }
}

static void describe_body(struct message *message, const struct http_head *head)
{
    struct transfer *transfer = message->body.transfer;
    struct transfer_record *record = &transfer->record;
    const char *range = fields_get(&head->fields, "Content-Range");
    const char *type = fields_get(&head->fields, "Content-Type");
    const char *tag = fields_get(&head->fields, "ETag");
    struct directives directives = directives_of_response(&head->fields);

    record->status = head->status;
    record->uncacheable = directives.no_store || directives.is_private;
    transfer_set_text(transfer, &record->encoding, fields_get(&head->fields, "Content-Encoding"));
    transfer_set_text(transfer, &record->validator,
                      tag ? tag : fields_get(&head->fields, "Last-Modified"));
    if (head->status != 206) {
        record->has_offset = head->status == 200;
        if (message->length != LENGTH_UNKNOWN)
            transfer_set_size(transfer, message->length);
    } else if (range) {
        take_range(transfer, range);
    } else {
        record->multipart = type && strcasestr(type, "multipart/");
    }
}

/* RFC 9112, section 6.3. A head that `is_cut` leaves it unknown where the body begins. */
static void choose_framing(struct message *message, const struct http_head *head, bool is_cut)
{
    struct http_body *body = &message->body;
    bool is_chunked = http_head_is_chunked(head);
    bool has_length = !is_chunked && http_head_length(head, &body->left);

    message->length = has_length ? body->left : LENGTH_UNKNOWN;
    if (!has_length)
        body->left = 0;
    if (is_cut || (!is_chunked && !has_length && fields_get(&head->fields, "Content-Length")))
        body->framing = LOST;
    else if (is_chunked)
        body->framing = CHUNK_SIZE;
    else
        body->framing = has_length || body->sender == CLIENT ? BY_LENGTH : UNTIL_CLOSE;
}

static void take_request(struct flow *flow, struct message *message, const struct http_head *head)
{
    struct http *http = flow->state;
    struct buffer url = {0};

    http_head_url(head, flow_endpoint(flow, SERVER), &url);
    http_queue_add(flow_budget(flow), &http->queue, &message->start, head, buffer_text(&url));
    if (message->body.left || message->body.framing != BY_LENGTH) {
        begin_transfer(flow, message, message->start.time_us, head->method, buffer_text(&url));
        describe_body(message, head);
    }
    buffer_free(&url);
}

static void leave_out_body(struct message *message)
{
    message->length = message->body.left = 0;
    if (message->body.framing != LOST)
        message->body.framing = BY_LENGTH;
}

static void open_tunnel(struct flow *flow, const char *url)
{
    struct http *http = flow->state;
    struct buffer masked = {0};

    url_add_masked(&masked, url, false);
    if (masked.length)
        flow_set_name(flow, url_cut_to_host(masked.data));
    buffer_free(&masked);
    http->is_tunnel = true;
}

/* Whether the server had received more than whole requests and a FIN when it began this reply. */
static bool follows_unseen_request(const struct flow *flow, const struct message *reply)
{
    const struct http *http = flow->state;
    uint32_t delivered = flow->streams[flow_end(flow, CLIENT)].next;

    return !http->messages[CLIENT] && seq_is_ahead(delivered + 1, reply->start.ack, WINDOW_BYTES);
}

static void describe_request(struct flow *flow, struct transfer *reply,
                             const struct http_request *request)
{
    reply->record.authorized = request->is_authorized;
    if (reply->record.multipart)
        reply->ranges =
            budget_strndup(flow_budget(flow), http_request_ranges(request), LONGEST_RANGES);
}

static void take_reply(struct flow *flow, struct message *message, const struct http_head *head)
{
    struct http *http = flow->state;

    if (head->status / 100 == 1 && head->status != 101) {
        if (http->queue.first)
            http->queue.first->had_interim = true;
        leave_out_body(message);
        return;
    }

    struct message *upload = http->messages[CLIENT];
    if (upload && upload->body.transfer && !upload->body.transfer->record.bytes)
        upload->may_be_bodiless = true;
    if (follows_unseen_request(flow, message))
        http_queue_note_unseen(&http->queue, &message->start);

    const struct http_request *request =
        http_queue_match(flow_budget(flow), &http->queue, &message->start);
    const char *method = request ? request->method : "";
    const char *url = request ? http_request_url(request) : "";

    if (head->status == 101 || (head->status / 100 == 2 && strcmp(method, "CONNECT") == 0)) {
        open_tunnel(flow, url);
    } else {
        begin_transfer(flow, message, request ? request->time_us : message->start.time_us, method,
                       url);
        describe_body(message, head);
        if (request)
            describe_request(flow, message->body.transfer, request);
    }
    if (head->status == 204 || head->status == 304 || strcmp(method, "HEAD") == 0)
        leave_out_body(message);
    message->may_be_bodiless = !*method || http->queue.doubted;
    if (request)
        http_queue_drop_first(flow_budget(flow), &http->queue);
}

static void end_head(struct flow *flow, enum side sender, bool is_cut)
{
    struct http *http = flow->state;
    struct message *message = http->messages[sender];
    struct http_head head = http_head_parse(sender, message->text);

    message->in_body = true;
    choose_framing(message, &head, is_cut);
    (sender == CLIENT ? take_request : take_reply)(flow, message, &head);
    fields_free(&head.fields);
    scrap_clear(flow_budget(flow), &message->text);
    if (message->body.framing == BY_LENGTH && !message->body.left)
        finish(flow, sender, true);
}

/* Where a message should begin, something else does. It answers a request only if that was
 * surely waiting for it, as with HTTP/0.9; otherwise it is the rest of an earlier body. */
static void take_junk(struct flow *flow, enum side sender)
{
    struct http *http = flow->state;
    struct message *message = http->messages[sender];

    if (sender == SERVER && http_queue_next_reply(&http->queue, message->start.seq) == 0) {
        if (!http->queue.may_lack_requests) {
            end_head(flow, sender, true);
            return;
        }
        http->queue.is_pipelined = true;
    }
    message->in_body = true;
    message->body.framing = LOST;
    begin_transfer(flow, message, message->start.time_us, "", "");
}

/* How much of the data belongs to the head. Sets `is_whole` if that ends it. */
static size_t measure_head(struct message *message, const struct chunk *chunk, bool *is_whole)
{
    const uint8_t *at = chunk->data, *end = at + chunk->length;

    while (at < end && !*is_whole) {
        const uint8_t *newline = memchr(at, '\n', (size_t)(end - at));
        size_t bytes = (size_t)((newline ? newline : end) - at);

        message->line_bytes += bytes - (bytes && at[bytes - 1] == '\r');
        *is_whole = newline && !message->line_bytes;
        if (newline)
            message->line_bytes = 0;
        at += bytes + (newline != NULL);
    }
    return (size_t)(at - chunk->data);
}

static void read_head(struct flow *flow, struct message *message, struct chunk *chunk)
{
    enum side sender = message->body.sender;
    bool is_whole = false;

    if (!chunk->data || scrap_length(message->text) > LONGEST_HEAD) {
        end_head(flow, sender, true);
        return;
    }
    if (!message->text && http_head_begins(sender, chunk->data, chunk->length) == NOT_MINE) {
        take_junk(flow, sender);
        return;
    }

    struct chunk part = chunk_take(chunk, measure_head(message, chunk, &is_whole));
    scrap_add(flow_budget(flow), &message->text, part.data, part.length);
    if (!message->is_known_start) {
        enum verdict verdict =
            http_head_begins(sender, (const uint8_t *)message->text->text, message->text->length);

        message->is_known_start = verdict == MINE;
        if (verdict == NOT_MINE) {
            take_junk(flow, sender);
            return;
        }
    }
    if (is_whole)
        end_head(flow, sender, false);
}

/* The whole file's size is stated only inside a multipart body. */
static void find_first_part(struct flow *flow, struct message *message, const struct chunk *chunk)
{
    size_t room = PART_HEAD_BYTES - scrap_length(message->text);

    if (!chunk->data || !room)
        return;
    scrap_add(flow_budget(flow), &message->text, chunk->data, MIN(chunk->length, room));

    const char *field = strcasestr(message->text->text, "\nContent-Range:");
    if (field && strchr(field + 1, '\n'))
        take_range(message->body.transfer, field + 1);
}

/* The first letters of a reply will do, unless they are the whole body. */
static bool begins_message(const struct http_body *body, const struct chunk *chunk)
{
    enum verdict least = body->sender == CLIENT || chunk->length == body->left ? MINE : TOO_SHORT;

    return chunk->data && http_head_begins(body->sender, chunk->data, chunk->length) >= least;
}

static void read_body(struct flow *flow, struct message *message, struct chunk *chunk)
{
    struct http *http = flow->state;
    struct http_body *body = &message->body;
    struct chunk part = *chunk;
    bool is_last = false;

    if (message->may_be_bodiless && body->framing != UNTIL_CLOSE && begins_message(body, chunk)) {
        finish(flow, body->sender, false);
        return;
    }
    message->may_be_bodiless = false;
    if (body->transfer && body->transfer->record.multipart && !body->transfer->record.has_offset)
        find_first_part(flow, message, chunk);

    /* A hole may hold several replies, and the next request shows where this one ends. */
    if (!chunk->data && body->sender == SERVER && body->framing >= LOST_CHUNK && !body->left) {
        int32_t bytes = http_queue_next_reply(&http->queue, chunk->seq);

        is_last = bytes >= 0 && (size_t)bytes < chunk->length;
        if (is_last)
            part.length = (size_t)bytes;
    }

    size_t offered = part.length;
    bool reached_end = http_body_read(body, &part);
    chunk_skip(chunk, offered - part.length);
    if (body->is_damaged)
        http_queue_note_loss(&http->queue, body->sender);
    if (reached_end || is_last)
        finish(flow, body->sender, reached_end);
}

/* Takes account of what passed before the connection was recognized. */
static void begin(struct flow *flow, enum side sender, const struct chunk *first)
{
    struct http *http = flow->state;
    const struct stream *requests = &flow->streams[flow_end(flow, CLIENT)];
    const struct stream *replies = &flow->streams[flow_end(flow, SERVER)];

    if (requests->had_hole || (!requests->has_syn && !replies->has_syn))
        http_queue_note_loss(&http->queue, CLIENT);
    http->queue.is_pipelined =
        requests->had_hole && sender == CLIENT && replies->has_syn && first->ack == replies->start;
    http->has_begun = true;
}

static bool receive(struct flow *flow, enum side sender, struct chunk *chunk)
{
    struct http *http = flow->state;
    struct message **message = &http->messages[sender];

    if (!http->has_begun)
        begin(flow, sender, chunk);
    while (chunk->length && !http->is_tunnel) {
        if (*message) {
            ((*message)->in_body ? read_body : read_head)(flow, *message, chunk);
        } else if (chunk->data && (*chunk->data == '\r' || *chunk->data == '\n')) {
            chunk_skip(chunk, 1);
        } else {
            *message = budget_alloc(flow_budget(flow), sizeof **message);
            (*message)->start = (struct chunk){NULL, 0, chunk->time_us, chunk->seq, chunk->ack};
            (*message)->length = LENGTH_UNKNOWN;
            (*message)->body.sender = sender;
        }
    }
    return !http->is_tunnel;
}

static void end(struct flow *flow, enum side sender)
{
    const struct http *http = flow->state;
    const struct message *message = http->messages[sender];

    if (message)
        finish(flow, sender,
               message->body.framing == UNTIL_CLOSE || message->body.framing == TRAILER);
}

static void close_http(struct flow *flow)
{
    struct http *http = flow->state;

    for (enum side side = CLIENT; side <= SERVER; side++)
        if (http->messages[side])
            finish(flow, side, http->messages[side]->body.framing == TRAILER);
    http_queue_close(flow_budget(flow), &http->queue);
}

const struct protocol http_protocol = {
    .name = "http",
    .transport = IPPROTO_TCP,
    .state_bytes = sizeof(struct http),
    .recognize = recognize,
    .receive = receive,
    .end = end,
    .close = close_http,
};
