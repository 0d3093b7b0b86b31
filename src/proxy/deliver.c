#include "proxy/deliver.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/random.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "http/validator.h"
#include "proxy/background/background.h"
#include "proxy/checksum.h"
#include "proxy/errand.h"
#include "proxy/fill.h"
#include "proxy/forward.h"

enum { BYTES_PER_TURN = 4 << 20, CLAIMS_KEPT = 4, MAX_SETBACKS = 3, SECOND_LOOK_MS = 500 };

struct delivery {
    struct blob_reader *reader;
    bool is_publisher;
    unsigned status;
    uint64_t length; /* of the file, or LENGTH_UNKNOWN */

    struct span *spans;
    size_t span_count, current;
    uint64_t offset;
    char boundary[sizeof "lfcache-0123456789abcdef"]; /* empty for a single part */

    struct span claims[CLAIMS_KEPT]; /* of this request's latest fills */
    bool is_from_peer[CLAIMS_KEPT];
    size_t claim_count;
    unsigned setbacks; /* since a byte was last sent */
};

static struct delivery *delivery_of(struct exchange *exchange)
{
    if (!exchange->delivery)
        exchange->delivery = xcalloc(1, sizeof *exchange->delivery);
    return exchange->delivery;
}

static void note_claim(struct delivery *delivery, struct span claim, bool is_from_peer)
{
    delivery->is_from_peer[delivery->claim_count % CLAIMS_KEPT] = is_from_peer;
    delivery->claims[delivery->claim_count++ % CLAIMS_KEPT] = claim;
}

void delivery_open_published(struct exchange *exchange, struct span claim)
{
    delivery_of(exchange)->is_publisher = true;
    note_claim(exchange->delivery, claim, false);
}

void delivery_close(struct delivery **pointer)
{
    struct delivery *delivery = *pointer;

    if (!delivery)
        return;
    if (delivery->reader)
        blob_reader_close(&delivery->reader);
    free(delivery->spans);
    free(delivery);
    *pointer = NULL;
}

/* The stored bytes will not come. If the client has seen nothing yet, the origin gets the request
 * afresh; the second time, it is relayed past the store. */
static void give_up(struct exchange *exchange)
{
    struct outcome *outcome = &exchange->outcome;

    if (!reply_retract(exchange)) {
        exchange_fail(exchange, 502, "the rest of the file cannot be had from the origin");
        return;
    }
    bool is_second_time = exchange->delivery->is_publisher;
    exchange_release_sources(exchange);
    outcome->is_from_store = outcome->is_stored = outcome->is_collapsed = outcome->is_stale = false;
    outcome->is_multipart = false;
    outcome->refusal =
        is_second_time || exchange->directives.no_store ? REFUSAL_BYPASS : REFUSAL_NONE;
    outcome->forwarded = "miss";
    exchange_enter(exchange, forward_begin);
}

/* Bytes that this request's own fills brought count as their source's, all others as the cache's.
 */
static void credit(struct exchange *exchange, uint64_t bytes)
{
    struct delivery *delivery = exchange->delivery;
    uint64_t start = delivery->offset, end = start + bytes, own = 0, borrowed = 0;

    for (size_t i = 0; i < CLAIMS_KEPT; i++) {
        struct span claim = delivery->claims[i];

        if (claim.start < end && start < claim.end)
            *(delivery->is_from_peer[i] ? &borrowed : &own) +=
                MIN(end, claim.end) - MAX(start, claim.start);
    }
    own = MIN(own, bytes);
    exchange->outcome.from_origin += own;
    borrowed = MIN(borrowed, bytes - own);
    exchange->outcome.from_peers += borrowed;
    exchange->outcome.from_cache += bytes - own - borrowed;
    delivery->offset = end;
    if (bytes)
        delivery->setbacks = 0;
}

static bool start_fill(struct exchange *exchange, struct span wanted)
{
    struct span claim;
    bool is_from_peer = borrow_gap(exchange, wanted, &claim);

    if (!is_from_peer && !fill_gap(exchange, wanted, &claim))
        return false;
    note_claim(exchange->delivery, claim, is_from_peer);
    return true;
}

static void write_part_head(const struct exchange *exchange, size_t part, struct buffer *out)
{
    const struct delivery *delivery = exchange->delivery;

    if (part == delivery->span_count)
        multipart_write_end(out, delivery->boundary);
    else
        multipart_write_part(out, delivery->boundary,
                             fields_get(&exchange->stored.response.fields, "Content-Type"),
                             delivery->spans[part], delivery->length);
}

/* Returns false after the last one. */
static bool enter_span(struct exchange *exchange, size_t index)
{
    struct delivery *delivery = exchange->delivery;

    if (*delivery->boundary) {
        struct buffer *text = &exchange->worker->scratch;

        buffer_truncate(text, 0);
        write_part_head(exchange, index, text);
        reply_queue(exchange, text->data, text->length);
    }
    delivery->current = index;
    if (index == delivery->span_count)
        return false;
    delivery->offset = delivery->spans[index].start;
    return true;
}

/* Returns whether the client took all of it. */
static bool send_piece(struct exchange *exchange, struct piece piece)
{
    struct delivery *delivery = exchange->delivery;
    ssize_t sent = piece.kind == PIECE_MEMORY
                       ? (ssize_t)reply_send(exchange, piece.data, piece.bytes)
                       : reply_send_file(exchange, piece.fd, delivery->offset, piece.bytes);

    if (sent < 0) {
        blob_reader_distrust(delivery->reader);
        delivery->setbacks++;
        return true;
    }
    credit(exchange, (uint64_t)sent);
    /* A file that was just cut short looks like a full socket, but brings no event. */
    if (sent && (size_t)sent < piece.bytes && piece.kind == PIECE_FILE)
        loop_set_timer(exchange->worker->loop, &exchange->alarm, SECOND_LOOK_MS);
    return (size_t)sent == piece.bytes;
}

static void send_body(struct exchange *exchange)
{
    struct delivery *delivery = exchange->delivery;
    uint64_t turn_ends = exchange->reply.body_bytes + BYTES_PER_TURN;

    while (exchange->reply.body_bytes < turn_ends) {
        uint64_t end = delivery->spans[delivery->current].end;
        struct piece piece = {.kind = PIECE_END};

        if (delivery->offset < end)
            piece = blob_read(delivery->reader, delivery->offset, end);
        if (piece.kind == PIECE_LOST || delivery->setbacks > MAX_SETBACKS) {
            give_up(exchange);
            return;
        }
        if (piece.kind == PIECE_WAIT) {
            reply_flush(exchange);
            return;
        }
        if (piece.kind == PIECE_ABSENT) {
            start_fill(exchange, (struct span){delivery->offset, end});
            delivery->setbacks++;
        } else if (piece.kind != PIECE_END) {
            if (!send_piece(exchange, piece))
                return;
        } else if (!enter_span(exchange, delivery->current + 1)) {
            if (checksum_is_due(exchange))
                checksum_start(exchange);
            exchange_finish(exchange);
            return;
        }
    }
    exchange_wake(exchange);
}

/* Adds the fields that describe the ranges, and returns the body's length. */
static uint64_t describe_ranges(struct exchange *exchange, struct fields *fields)
{
    static const char *const of_the_whole[] = {"Content-Digest", "Content-MD5", "Content-Range",
                                               NULL};
    struct delivery *delivery = exchange->delivery;
    uint64_t bytes = 0, tag = 0;

    fields_remove_each(fields, of_the_whole);
    for (size_t i = 0; i < delivery->span_count; i++)
        bytes += delivery->spans[i].end - delivery->spans[i].start;
    if (delivery->span_count < 2) {
        struct span span = delivery->span_count ? delivery->spans[0] : (struct span){0};

        fields_add(fields, "Content-Range", content_range_format(span, delivery->length).text);
        return bytes;
    }

    struct buffer text = {0};
    if (getrandom(&tag, sizeof tag, 0) < 0)
        tag = table_hash(&exchange->started_at, sizeof exchange->started_at);
    snprintf(delivery->boundary, sizeof delivery->boundary, "lfcache-%016" PRIx64, tag);
    for (size_t i = 0; i <= delivery->span_count; i++) {
        write_part_head(exchange, i, &text);
        bytes += text.length;
        buffer_truncate(&text, 0);
    }
    buffer_printf(&text, "multipart/byteranges; boundary=%s", delivery->boundary);
    fields_set(fields, "Content-Type", text.data);
    buffer_free(&text);
    exchange->outcome.is_multipart = true;
    return bytes;
}

static void set_age(const struct exchange *exchange, struct fields *fields)
{
    char text[sizeof "18446744073709551615"];
    double age = freshness_of(&exchange->stored.response, clock_unix_seconds()).age;

    snprintf(text, sizeof text, "%" PRIu64, (uint64_t)MAX(age, 0));
    fields_set(fields, "Age", text);
}

static void send_head(struct exchange *exchange)
{
    static const char *const of_the_content[] = {"Content-Type", "Content-Encoding",
                                                 "Content-Language", NULL};
    static const char *const of_freshness[] = {"Cache-Control", "Expires", NULL};
    struct delivery *delivery = exchange->delivery;
    struct fields fields = fields_copy(&exchange->stored.response.fields);
    bool is_own_status = delivery->status != exchange->stored.response.status;
    uint64_t bytes = delivery->length;

    fields_append(&fields, &exchange->personal);
    if (!delivery->is_publisher)
        set_age(exchange, &fields);
    if (is_own_status && delivery->status != 206) {
        fields_remove_each(&fields, of_the_content);
        bytes = 0;
    }
    if (is_own_status && delivery->status >= 400)
        fields_remove_each(&fields, of_freshness);
    if (is_own_status && (delivery->status == 206 || delivery->status == 416))
        bytes = describe_ranges(exchange, &fields);
    reply_begin(exchange, delivery->status, &fields, bytes);
    fields_free(&fields);

    if (delivery->reader && enter_span(exchange, 0))
        exchange_enter(exchange, send_body);
    else
        exchange_finish(exchange);
}

static void survey_gaps(struct exchange *exchange);

/* Old bytes cannot be taken back, so none is sent until the source has shown, by the first byte of
 * the first gap, that it still has the same version. */
static void await_confirmation(struct exchange *exchange)
{
    struct delivery *delivery = exchange->delivery;
    struct span claim = delivery->claims[0];

    switch (blob_read(delivery->reader, claim.start, claim.end).kind) {
    case PIECE_WAIT:
        break;
    case PIECE_FILE:
    case PIECE_MEMORY:
        if (delivery->is_from_peer[0] && !exchange->outcome.origin_status)
            exchange->outcome.forwarded = NULL;
        exchange->outcome.is_from_peer = delivery->is_from_peer[0];
        send_head(exchange);
        break;
    case PIECE_ABSENT:
        if (delivery->is_from_peer[0] && delivery->setbacks++ < MAX_SETBACKS) {
            delivery->claims[delivery->claim_count = 0] = (struct span){0};
            exchange_enter(exchange, send_head);
            survey_gaps(exchange);
            break;
        }
        /* fall through */
    default:
        give_up(exchange);
    }
}

/* Chooses the status, and the spans of the file that make up the body. */
static void plan(struct exchange *exchange)
{
    const struct fields *request = &exchange->request.fields;
    const struct response *stored = &exchange->stored.response;
    struct delivery *delivery = exchange->delivery;
    const struct ranges *ranges = &exchange->ranges;

    delivery->length = blob_length(exchange->stored.record->blob);
    delivery->status =
        stored->status == 200 ? validator_evaluate(request, &stored->fields) : stored->status;
    if (delivery->status != stored->status || exchange->request.is_head)
        return;
    delivery->spans = xreallocarray(NULL, ranges->count + 1, sizeof *delivery->spans);
    if (stored->status == 200 && ranges->count && delivery->length != LENGTH_UNKNOWN &&
        validator_allows_range(request, &stored->fields)) {
        delivery->span_count = ranges_resolve(ranges, delivery->length, delivery->spans);
        delivery->status = delivery->span_count ? 206 : 416;
    } else {
        delivery->spans[delivery->span_count++] = (struct span){0, delivery->length};
    }
}

static void open_reader(struct exchange *exchange)
{
    struct delivery *delivery = exchange->delivery;
    struct span first = delivery->spans[0];
    uint64_t bytes = 0;

    for (size_t i = 0; delivery->status == 206 && i < delivery->span_count; i++)
        bytes += delivery->spans[i].end - delivery->spans[i].start;
    struct policy_access access = lookup_access(exchange, bytes);
    access.offset = first.start;
    if (exchange->client)
        background_note_request(exchange, delivery->status != 206 || bytes == delivery->length);
    delivery->reader = blob_reader_open(exchange->stored.record, first.start, first.end,
                                        exchange->outcome.is_newcomer ? NULL : &access,
                                        exchange->worker->loop, &exchange->wake);
    if (errand_can_wait(exchange->errand))
        blob_reader_set_patient(delivery->reader);
    exchange->outcome.has_offset = delivery->span_count == 1;
    exchange->outcome.offset = first.start;
}

/* Starts a fill for the first gap that nobody is filling, and says so in the outcome. */
static void survey_gaps(struct exchange *exchange)
{
    const struct delivery *delivery = exchange->delivery;
    struct outcome *outcome = &exchange->outcome;

    for (size_t i = 0; i < delivery->span_count; i++) {
        struct span span = delivery->spans[i];

        if (delivery->length != LENGTH_UNKNOWN &&
            blob_has(exchange->stored.record->blob, span.start, span.end))
            continue;
        if (exchange->directives.only_if_cached) {
            exchange_fail(exchange, 504, "the request says only-if-cached, and a part is missing");
            return;
        }
        outcome->is_collapsed = !start_fill(exchange, span);
        if (!outcome->is_collapsed) {
            outcome->forwarded = "partial";
            exchange_enter(exchange, await_confirmation);
            return;
        }
        if (!outcome->forwarded)
            outcome->forwarded = "uri-miss";
    }
}

/* An errand has no use for bytes that are not kept, or that it was not sent for. */
static bool needs_body(const struct exchange *exchange)
{
    if (!exchange->errand)
        return exchange->delivery->span_count;
    if (errand_can_wait(exchange->errand) && blob_fate(exchange->stored.record->blob) != BLOB_KEPT)
        return false;
    return exchange->delivery->span_count && !exchange->outcome.refusal &&
           (exchange->delivery->is_publisher || !exchange->errand->is_content_with_head);
}

void deliver_begin(struct exchange *exchange)
{
    struct delivery *delivery = delivery_of(exchange);

    plan(exchange);
    exchange->outcome.is_from_store = true;
    exchange->outcome.is_newcomer = delivery->is_publisher || borrow_is_source(exchange);
    exchange->outcome.has_size = delivery->length != LENGTH_UNKNOWN;
    exchange->outcome.size = delivery->length;
    exchange_enter(exchange, send_head);
    if (!needs_body(exchange))
        return;
    open_reader(exchange);
    if (delivery->is_publisher)
        return;
    if (borrow_is_source(exchange) && exchange->borrowing.claim.end) {
        note_claim(delivery, exchange->borrowing.claim, true);
        exchange_enter(exchange, await_confirmation);
        return;
    }
    survey_gaps(exchange);
}
