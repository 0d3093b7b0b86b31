#include "proxy/delivery.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/random.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/table.h"
#include "cache/gaps.h"
#include "http/validator.h"
#include "proxy/client.h"
#include "rules/read_ahead.h"
#include "store/blob.h"

enum { BYTES_PER_TURN = 1 << 20, MAX_SETBACKS = 3, SECOND_LOOK_MS = 500 };

struct delivery {
    struct sink *sink;
    struct transaction *transaction;
    struct blob_reader *reader;
    enum arrival arrival;
    unsigned status;
    enum extent extent;
    bool withholds_end; /* until the file's digest is checked */
    uint64_t length;    /* of the file, or LENGTH_UNKNOWN */

    struct span *spans;
    size_t span_count;
    bool has_begun;                                   /* the body */
    struct place at;                                  /* the next byte to send */
    char boundary[sizeof "lfcache-0123456789abcdef"]; /* empty for a single part */

    struct gaps gaps;
    bool is_at_gap;    /* that nobody is filling */
    unsigned setbacks; /* since a byte was last sent */
};

/* The plan */

static void choose_spans(struct delivery *delivery)
{
    const struct transaction *transaction = delivery->transaction;
    const struct fields *request = &transaction->request.fields;
    const struct response *stored = &transaction->stored.response;
    const struct ranges *ranges = &transaction->ranges;

    delivery->status =
        stored->status == 200 ? validator_evaluate(request, &stored->fields) : stored->status;
    if (delivery->status != stored->status || transaction->request.is_head)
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

static uint64_t bytes_of_spans(const struct delivery *delivery)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < delivery->span_count; i++)
        bytes += delivery->spans[i].end - delivery->spans[i].start;
    return bytes;
}

/* A sink that discards has no use for bytes that are not kept, or that it was not sent for. */
static bool needs_body(const struct delivery *delivery)
{
    const struct transaction *transaction = delivery->transaction;

    if (!delivery->span_count || !delivery->sink->discards)
        return delivery->span_count;
    if (transaction_can_wait(transaction) &&
        blob_fate(transaction->stored.record->blob) != BLOB_KEPT)
        return false;
    return !transaction->outcome.refusal && (delivery->arrival == ARRIVING_FROM_ORIGIN ||
                                             transaction->purpose != PURPOSE_REVALIDATION);
}

struct delivery *delivery_plan(struct sink *sink, enum arrival arrival, struct span claim)
{
    struct transaction *transaction = sink->transaction;
    struct outcome *outcome = &transaction->outcome;
    struct delivery *delivery = xmalloc(sizeof *delivery);

    *delivery = (struct delivery){.sink = sink,
                                  .transaction = transaction,
                                  .arrival = arrival,
                                  .length = blob_length(transaction->stored.record->blob)};
    if (arrival != ARRIVED_EARLIER && claim.end)
        gaps_note_claim(&delivery->gaps, claim, arrival == ARRIVING_FROM_PEER);
    choose_spans(delivery);
    if (needs_body(delivery))
        delivery->extent =
            bytes_of_spans(delivery) == delivery->length ? EXTENT_WHOLE : EXTENT_PART;
    delivery->withholds_end = transaction->digest.length && delivery->extent == EXTENT_WHOLE &&
                              transaction->stored.response.status == 200 &&
                              !transaction->stored.response.matches_checksum;
    outcome->is_from_store = true;
    outcome->is_newcomer = arrival != ARRIVED_EARLIER;
    outcome->has_size = delivery->length != LENGTH_UNKNOWN;
    outcome->size = delivery->length;
    return delivery;
}

enum extent delivery_extent(const struct delivery *delivery)
{
    return delivery->extent;
}

static bool lacks_any(const struct delivery *delivery)
{
    struct blob *blob = delivery->transaction->stored.record->blob;

    for (size_t i = 0; i < delivery->span_count; i++)
        if (delivery->length == LENGTH_UNKNOWN ||
            !blob_has(blob, delivery->spans[i].start, delivery->spans[i].end))
            return true;
    return false;
}

void delivery_open(struct delivery *delivery)
{
    struct transaction *transaction = delivery->transaction;
    struct span first = delivery->spans[0];
    struct policy_access access =
        transaction_access(transaction, delivery->status == 206 ? bytes_of_spans(delivery) : 0);

    access.offset = first.start;
    access.apart = bytes_of_spans(delivery) - (first.end - first.start);
    delivery->reader = blob_reader_open(transaction->stored.record, first.start, first.end,
                                        transaction->outcome.is_newcomer ? NULL : &access,
                                        transaction_loop(transaction), &transaction->wake);
    if (transaction_can_wait(transaction))
        blob_reader_set_patient(delivery->reader);
    for (size_t i = 1; i < delivery->span_count; i++) {
        access = transaction_access(transaction, delivery->spans[i].end - delivery->spans[i].start);
        access.offset = delivery->spans[i].start;
        blob_reader_expect(delivery->reader, &access);
    }
    if (lacks_any(delivery))
        gaps_init(&delivery->gaps, transaction, delivery->spans, delivery->span_count);
    transaction->outcome.has_offset = delivery->span_count == 1;
    transaction->outcome.offset = first.start;
}

void delivery_close(struct delivery **pointer)
{
    struct delivery *delivery = *pointer;

    if (!delivery)
        return;
    if (delivery->reader)
        blob_reader_close(&delivery->reader);
    gaps_free(&delivery->gaps);
    free(delivery->spans);
    free(delivery);
    *pointer = NULL;
}

/* Gaps */

bool delivery_has_gaps(const struct delivery *delivery)
{
    return delivery->gaps.span_count && lacks_any(delivery);
}

bool delivery_fill(struct delivery *delivery, const struct fetch_plan *plan)
{
    struct transaction *transaction = delivery->transaction;
    struct outcome *outcome = &transaction->outcome;
    struct gaps *gaps = &delivery->gaps;

    if (!delivery->has_begun) {
        outcome->is_collapsed = !gaps_fill_first(gaps, plan);
        if (!outcome->is_collapsed)
            outcome->forwarded = "partial";
        else if (!outcome->forwarded)
            outcome->forwarded = "uri-miss";
        return !outcome->is_collapsed;
    }
    if (!gaps->span_count) /* stored bytes have turned out damaged, or been evicted */
        gaps_init(gaps, transaction, delivery->spans, delivery->span_count);
    if (delivery->is_at_gap)
        gaps_fill_at(gaps, plan, delivery->at);
    else
        gaps_fill_ahead(gaps, plan, delivery->at);
    return true;
}

/* After fills that ran side by side have been given up. */
static bool awaits_quiet(const struct delivery *delivery)
{
    struct transaction *transaction = delivery->transaction;
    int64_t left_ms = delivery->gaps.fills.quiet_at_ms - loop_now_ms(transaction_loop(transaction));

    if (left_ms > 0)
        transaction_wake_in(transaction, left_ms);
    return left_ms > 0;
}

enum delivery_news delivery_await_source(struct delivery *delivery)
{
    struct outcome *outcome = &delivery->transaction->outcome;
    struct own_claim claim = delivery->gaps.claims[0];

    switch (blob_read(delivery->reader, claim.span.start, claim.span.end).kind) {
    case PIECE_WAIT:
        return DELIVERY_WAITING;
    case PIECE_FILE:
    case PIECE_MEMORY:
        if (claim.is_from_peer && !outcome->origin_status)
            outcome->forwarded = NULL;
        outcome->is_from_peer = claim.is_from_peer;
        return DELIVERY_READY;
    case PIECE_ABSENT:
        if (awaits_quiet(delivery))
            return DELIVERY_WAITING;
        if (!claim.is_from_peer && (!delivery->gaps.fills.quiet_at_ms || delivery->setbacks))
            return DELIVERY_LOST;
        return delivery->setbacks++ < MAX_SETBACKS ? DELIVERY_GAP : DELIVERY_LOST;
    default:
        return DELIVERY_LOST;
    }
}

/* The head */

static void write_part_head(const struct delivery *delivery, size_t part, struct buffer *out)
{
    const struct fields *stored = &delivery->transaction->stored.response.fields;

    if (part == delivery->span_count)
        multipart_write_end(out, delivery->boundary);
    else
        multipart_write_part(out, delivery->boundary, fields_get(stored, "Content-Type"),
                             delivery->spans[part], delivery->length);
}

/* Adds the fields that describe the ranges, and returns the body's length. */
static uint64_t describe_ranges(struct delivery *delivery, struct fields *fields)
{
    static const char *const of_the_whole[] = {"Content-Digest", "Content-MD5", "Content-Range",
                                               NULL};
    struct transaction *transaction = delivery->transaction;
    uint64_t bytes = bytes_of_spans(delivery), tag = 0;

    fields_remove_each(fields, of_the_whole);
    if (delivery->span_count < 2) {
        struct span span = delivery->span_count ? delivery->spans[0] : (struct span){0};

        fields_add(fields, "Content-Range", content_range_format(span, delivery->length).text);
        return bytes;
    }

    struct buffer text = {0};
    if (getrandom(&tag, sizeof tag, 0) < 0)
        tag = table_hash(&transaction->started_at, sizeof transaction->started_at);
    snprintf(delivery->boundary, sizeof delivery->boundary, "lfcache-%016" PRIx64, tag);
    for (size_t i = 0; i <= delivery->span_count; i++) {
        write_part_head(delivery, i, &text);
        bytes += text.length;
        buffer_truncate(&text, 0);
    }
    buffer_printf(&text, "multipart/byteranges; boundary=%s", delivery->boundary);
    fields_set(fields, "Content-Type", text.data);
    buffer_free(&text);
    transaction->outcome.is_multipart = true;
    return bytes;
}

static void set_age(const struct response *stored, struct fields *fields)
{
    char text[sizeof "18446744073709551615"];
    double age = freshness_of(stored, clock_unix_seconds()).age;

    snprintf(text, sizeof text, "%" PRIu64, (uint64_t)MAX(age, 0));
    fields_set(fields, "Age", text);
}

unsigned delivery_head(struct delivery *delivery, struct fields *fields, uint64_t *length)
{
    static const char *const of_the_content[] = {"Content-Type", "Content-Encoding",
                                                 "Content-Language", NULL};
    static const char *const of_freshness[] = {"Cache-Control", "Expires", NULL};
    const struct response *stored = &delivery->transaction->stored.response;
    unsigned status = delivery->status;

    *fields = fields_copy(&stored->fields);
    *length = delivery->length;
    fields_append(fields, &delivery->transaction->personal);
    if (delivery->arrival != ARRIVING_FROM_ORIGIN)
        set_age(stored, fields);
    if (status == stored->status)
        return status;
    if (status != 206) {
        fields_remove_each(fields, of_the_content);
        *length = 0;
    }
    if (status >= 400)
        fields_remove_each(fields, of_freshness);
    if (status == 206 || status == 416)
        *length = describe_ranges(delivery, fields);
    return status;
}

/* The body */

/* Returns false after the last one. */
static bool enter_span(struct delivery *delivery, size_t index)
{
    if (*delivery->boundary) {
        struct buffer text = {0};

        write_part_head(delivery, index, &text);
        sink_queue(delivery->sink, text.data, text.length);
        buffer_free(&text);
    }
    delivery->at.span = index;
    if (index == delivery->span_count)
        return false;
    delivery->at.offset = delivery->spans[index].start;
    return true;
}

/* How far ahead to fetch depends on what the client has taken, which a long queue would hide. */
static void watch_client(const struct delivery *delivery)
{
    if (delivery->gaps.is_open_ended && delivery->transaction->client)
        connection_shorten_queue(&delivery->transaction->client->connection,
                                 delivery->at.body_offset < FIRST_READ_AHEAD_BYTES);
}

static void credit(struct delivery *delivery, uint64_t bytes)
{
    struct place *at = &delivery->at;

    gaps_credit(&delivery->gaps, (struct span){at->offset, at->offset + bytes},
                &delivery->transaction->outcome);
    at->offset += bytes;
    at->body_offset += bytes;
    if (bytes)
        delivery->setbacks = 0;
}

/* Returns whether the sink took all of it. */
static bool send_piece(struct delivery *delivery, struct piece piece)
{
    ssize_t sent = piece.kind == PIECE_MEMORY
                       ? (ssize_t)sink_send(delivery->sink, piece.data, piece.bytes)
                       : sink_send_file(delivery->sink, piece.fd, delivery->at.offset, piece.bytes);

    if (sent < 0) {
        blob_reader_distrust(delivery->reader);
        delivery->setbacks++;
        return true;
    }
    credit(delivery, (uint64_t)sent);
    /* A file that was just cut short looks like a full socket, but brings no event. */
    if (sent && (size_t)sent < piece.bytes && piece.kind == PIECE_FILE)
        transaction_wake_in(delivery->transaction, SECOND_LOOK_MS);
    return (size_t)sent == piece.bytes;
}

/* Takes the body's last byte out of a piece. Returns whether that leaves nothing to do. */
static bool withhold_end(const struct delivery *delivery, struct piece *piece)
{
    uint64_t end = delivery->spans[delivery->at.span].end;

    if (!delivery->withholds_end || delivery->at.span + 1 < delivery->span_count)
        return false;
    if ((piece->kind == PIECE_FILE || piece->kind == PIECE_MEMORY) &&
        delivery->at.offset + piece->bytes == end)
        return !--piece->bytes;
    return piece->kind == PIECE_END;
}

/* Short turns keep the other clients' waits short, but a range that is near its end may finish. */
static uint64_t bytes_for_turn(const struct delivery *delivery)
{
    uint64_t left = delivery->spans[delivery->at.span].end - delivery->at.offset;

    return BYTES_PER_TURN + (left <= 2 * (uint64_t)BYTES_PER_TURN ? left : 0);
}

enum delivery_news delivery_send(struct delivery *delivery)
{
    const struct outcome *outcome = &delivery->transaction->outcome;

    if (!delivery->has_begun)
        delivery->has_begun = enter_span(delivery, 0);
    for (uint64_t turn_ends = outcome->bytes + bytes_for_turn(delivery);
         outcome->bytes < turn_ends;) {
        uint64_t end = delivery->spans[delivery->at.span].end;
        struct piece piece = {.kind = PIECE_END};

        watch_client(delivery);
        if (delivery->at.offset < end)
            piece = blob_read(delivery->reader, delivery->at.offset, end);
        if (piece.kind == PIECE_LOST || delivery->setbacks > MAX_SETBACKS)
            return DELIVERY_LOST;
        piece.bytes = MIN(piece.bytes, turn_ends - outcome->bytes);
        if (withhold_end(delivery, &piece))
            return DELIVERY_UNCHECKED;
        if (piece.kind == PIECE_ABSENT && awaits_quiet(delivery))
            piece.kind = PIECE_WAIT;
        delivery->is_at_gap = piece.kind == PIECE_ABSENT;
        delivery->setbacks += delivery->is_at_gap;
        if (delivery->is_at_gap || gaps_are_due(&delivery->gaps, delivery->at))
            return DELIVERY_GAP;
        if (piece.kind == PIECE_WAIT) {
            delivery->sink->ops->flush(delivery->sink, false);
            return DELIVERY_WAITING;
        }
        if (piece.kind == PIECE_END && !enter_span(delivery, delivery->at.span + 1))
            return DELIVERY_READY;
        if (piece.kind != PIECE_END && !send_piece(delivery, piece))
            return DELIVERY_WAITING;
    }
    transaction_wake(delivery->transaction);
    return DELIVERY_WAITING;
}

void delivery_release(struct delivery *delivery)
{
    delivery->withholds_end = false;
    delivery->transaction->stored.response.matches_checksum = true;
}
