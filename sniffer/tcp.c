/* Data that arrives in order goes straight to the protocol. A segment is held back in two cases:
 *
 * - Earlier bytes of its stream are missing.
 * - It is the server's, and acknowledges bytes of the client's that are missing. Thus a reply never
 *   overtakes its request. The client waits for the server in that way only in a dialogue.
 *
 * Bytes that nobody has acknowledged will be sent again, so the wait for them is long. Bytes that
 * were acknowledged have passed the tap, but a mirror port can put an acknowledgment ahead of its
 * data, so even they get a short wait before they are declared a hole. */
#include "sniffer/tcp.h"

#include "sniffer/dispatch.h"
#include "sniffer/tracker.h"

enum {
    LARGEST_HOLE_BYTES = 1 << 30, /* beyond it, a segment is taken for another connection's */
    LATE_SYN_BYTES = 1 << 20,     /* how much data may precede its own SYN in a capture */
    MAX_STRAYS = 3,
};

struct patience {
    size_t bytes, segments;
    uint32_t seconds;
};

static const struct patience for_retransmission = {MiB(32), 24576, 120};
static const struct patience for_reordering = {MiB(1), 1024, 2};

static bool is_stray(const struct stream *stream, uint32_t seq)
{
    int32_t distance = seq_distance(stream->next, seq);

    return stream->anchored && (distance < -WINDOW_BYTES || distance > LARGEST_HOLE_BYTES);
}

static void anchor(struct stream *stream, uint32_t seq)
{
    if (!stream->anchored || !seq_is_ahead(seq, stream->sent, WINDOW_BYTES))
        stream->sent = seq;
    stream->start = stream->next = seq;
    stream->anchored = true;
}

static void advance(struct flow *flow, unsigned end, struct chunk chunk)
{
    struct stream *stream = &flow->streams[end];

    chunk.seq = stream->next;
    stream->next += (uint32_t)chunk.length;
    stream->moved = true;
    stream->had_hole |= !chunk.data;
    if (!stream->has_fin && seq_distance(stream->sent, stream->next) > 0)
        stream->sent = stream->next;
    dispatch_chunk(flow, end, chunk);
}

static void deliver_hole(struct flow *flow, unsigned end, uint32_t until, int64_t time_us)
{
    int32_t length = seq_distance(flow->streams[end].next, until);

    if (length > 0)
        advance(flow, end,
                (struct chunk){NULL, (size_t)length, .time_us = time_us,
                               .ack = flow->streams[!end].next});
}

/* Delivers what is new in a segment that begins at or before `next`. */
static void deliver(struct flow *flow, unsigned end, const struct segment *segment)
{
    const struct extent *bytes = &segment->bytes;
    size_t old = flow->streams[end].next - segment->seq;

    if (old < bytes->captured)
        advance(flow, end,
                (struct chunk){bytes->data + old, bytes->captured - old,
                               .time_us = segment->time_us, .ack = segment->ack});
    deliver_hole(flow, end, segment->seq + (uint32_t)bytes->length, segment->time_us);
}

static bool follows_hole(const struct stream *stream, const struct segment *segment)
{
    return seq_distance(stream->next, segment->seq) > 0;
}

static bool is_ready(const struct flow *flow, unsigned end, const struct segment *segment)
{
    const struct stream *peer = &flow->streams[!end];

    if (follows_hole(&flow->streams[end], segment))
        return false;
    return (end == flow->client_end && !dispatch_is_dialogue(flow)) || !peer->anchored ||
           peer->ended || segment->ack == flow->excused_ack ||
           !seq_is_ahead(peer->next, segment->ack, WINDOW_BYTES);
}

/* Returns whether it delivered anything. */
static bool drain_stream(struct flow *flow, unsigned end)
{
    struct stream *stream = &flow->streams[end];
    uint32_t before = stream->next;
    const struct segment *segment;

    while ((segment = backlog_first(stream->backlog)) && is_ready(flow, end, segment)) {
        deliver(flow, end, segment);
        backlog_drop_first(&flow->tracker->budget, &stream->backlog);
    }
    if (stream->has_fin && !stream->ended && seq_distance(stream->sent, stream->next) >= 0) {
        stream->ended = true;
        dispatch_end(flow, end);
    }
    return stream->next != before;
}

static void drain(struct flow *flow)
{
    do
        drain_stream(flow, flow_end(flow, CLIENT));
    while (drain_stream(flow, flow_end(flow, SERVER)));
}

/* Declares the bytes before the first held segment lost. A lone segment far ahead that nothing
 * vouches for is more likely damaged than the end of a huge hole. */
static void skip_hole(struct flow *flow, unsigned end)
{
    struct stream *stream = &flow->streams[end];
    const struct segment *segment = backlog_first(stream->backlog);

    if (stream->backlog->count == 1 && seq_distance(stream->sent, segment->seq) > WINDOW_BYTES)
        backlog_drop_first(&flow->tracker->budget, &stream->backlog);
    else
        deliver_hole(flow, end, segment->seq, segment->time_us);
}

/* Removes one obstacle to the first held segment. */
static void give_up(struct flow *flow, unsigned end)
{
    const struct segment *segment = backlog_first(flow->streams[end].backlog);
    const struct segment *awaited = backlog_first(flow->streams[!end].backlog);

    if (follows_hole(&flow->streams[end], segment)) {
        skip_hole(flow, end);
    } else if (awaited && follows_hole(&flow->streams[!end], awaited) &&
               seq_distance(awaited->seq, segment->ack) >= 0) {
        skip_hole(flow, !end);
    } else {
        flow->excused_ack = segment->ack;
    }
    drain(flow);
}

/* The end whose first held segment was sent earlier. */
static unsigned first_in_line(const struct flow *flow)
{
    unsigned client = flow->client_end;
    const struct segment *request = backlog_first(flow->streams[client].backlog);
    const struct segment *reply = backlog_first(flow->streams[!client].backlog);

    return !reply || (request && seq_distance(request->ack, reply->seq) >= 0) ? client : !client;
}

void tcp_stop_waiting(struct flow *flow)
{
    while (tcp_is_waiting(flow))
        give_up(flow, first_in_line(flow));
}

static bool has_waited_enough(const struct flow *flow, const struct stream *stream)
{
    const struct tracker *tracker = flow->tracker;
    const struct backlog *backlog = stream->backlog;
    const struct segment *segment = backlog_first(backlog);
    bool may_be_resent =
        follows_hole(stream, segment) && seq_distance(stream->sent, segment->seq) > 0;
    bool has_room = tracker->budget.used_bytes < tracker->budget.limit_bytes / 4 * 3;
    const struct patience *most = may_be_resent && has_room ? &for_retransmission : &for_reordering;

    return backlog->held_bytes > most->bytes || backlog->count > most->segments ||
           tracker->clock_seconds - backlog->since_seconds > most->seconds;
}

/* `before` is how far the stream had got before the latest packet. */
static void limit_wait(struct flow *flow, unsigned end, uint32_t before)
{
    struct stream *stream = &flow->streams[end];

    if (stream->backlog && stream->next != before)
        stream->backlog->since_seconds = flow->tracker->clock_seconds;
    while (stream->backlog && has_waited_enough(flow, stream))
        give_up(flow, end);
    /* Where only the acknowledgments are captured, keep up with them before the numbers wrap. */
    if (!stream->backlog && seq_distance(stream->next, stream->sent) > LARGEST_HOLE_BYTES / 2)
        deliver_hole(flow, end, stream->sent - WINDOW_BYTES, flow->last_us);
}

static void take_ack(struct flow *flow, struct stream *stream, const struct packet *packet)
{
    if (!stream->anchored) {
        anchor(stream, packet->ack);
    } else if (!stream->has_fin && seq_is_ahead(stream->sent, packet->ack, WINDOW_BYTES)) {
        stream->sent = packet->ack;
        if (!stream->moved)
            flow->last_us = MAX(flow->last_us, packet->time_us);
    }
}

static void take_syn(struct flow *flow, unsigned end, const struct packet *packet)
{
    struct stream *stream = &flow->streams[end];

    if (!stream->moved && !stream->has_fin)
        anchor(stream, packet->seq + 1);
    stream->start = packet->seq + 1;
    stream->has_syn = true;
    if (!flow->roles_known)
        flow_set_role(flow, end, packet->flags & TCP_ACK ? SERVER : CLIENT);
}

static void take_data(struct flow *flow, unsigned end, const struct segment *segment)
{
    struct stream *stream = &flow->streams[end];
    bool was_waiting = stream->backlog;

    if (!was_waiting && is_ready(flow, end, segment)) {
        deliver(flow, end, segment);
        return;
    }
    backlog_add(&flow->tracker->budget, &stream->backlog, segment);
    if (!was_waiting)
        stream->backlog->since_seconds = flow->tracker->clock_seconds;
}

/* Without a SYN, the start is a guess that stays open until something is delivered. It is one byte
 * too early if it came from a keep-alive probe. */
static bool is_better_start(const struct stream *stream, const struct segment *segment)
{
    if (stream->has_syn || stream->moved)
        return false;
    if (segment->bytes.length > 1 && seq_is_ahead(segment->seq, stream->next, WINDOW_BYTES))
        return true;
    return !stream->backlog && (is_stray(stream, segment->seq) ||
                                (segment->bytes.length && segment->seq == stream->next + 1));
}

static void take_segment(struct flow *flow, unsigned end, const struct packet *packet)
{
    struct stream *stream = &flow->streams[end];
    struct segment segment = {
        .seq = packet->seq + !!(packet->flags & TCP_SYN),
        .ack = packet->flags & TCP_ACK ? packet->ack : flow->streams[!end].next,
        .time_us = packet->time_us,
        .bytes = packet->payload,
    };

    if (!stream->anchored || is_better_start(stream, &segment))
        anchor(stream, segment.seq);
    if (is_stray(stream, segment.seq)) {
        stream->strays += segment.bytes.length > 0;
        return;
    }
    stream->strays = 0;
    if (stream->ended)
        return;
    if (segment.bytes.length)
        take_data(flow, end, &segment);

    uint32_t after = segment.seq + (uint32_t)segment.bytes.length;
    if (packet->flags & TCP_FIN && !stream->has_fin && seq_distance(stream->next, after) >= 0) {
        stream->has_fin = true;
        stream->sent = after;
    }
}

bool tcp_is_reuse(const struct flow *flow, unsigned end, const struct packet *packet)
{
    const struct stream *stream = &flow->streams[end];
    uint32_t first = packet->seq + 1;

    if (!stream->anchored || packet->flags & TCP_RST)
        return false;
    if (!(packet->flags & TCP_SYN)) {
        if (!packet->payload.length)
            return false;
        if (flow->closed && seq_distance(stream->next, packet->seq) > 1)
            return true;
        return is_stray(stream, packet->seq) &&
               (tcp_is_closing(flow) || stream->strays >= MAX_STRAYS);
    }
    if (first == stream->start)
        return flow->closed && !(packet->flags & TCP_ACK);
    return stream->has_syn || !seq_is_ahead(first, stream->start, LATE_SYN_BYTES);
}

void tcp_receive(struct flow *flow, unsigned end, const struct packet *packet)
{
    if (packet->flags & TCP_RST) {
        flow->reset |= !is_stray(&flow->streams[end], packet->seq);
        return;
    }
    if (packet->flags & TCP_SYN)
        take_syn(flow, end, packet);
    if (packet->flags & TCP_ACK)
        take_ack(flow, &flow->streams[!end], packet);
    take_segment(flow, end, packet);

    unsigned client = flow->client_end;
    uint32_t before[] = {flow->streams[0].next, flow->streams[1].next};
    drain(flow);
    limit_wait(flow, client, before[client]);
    limit_wait(flow, !client, before[!client]);
}

bool tcp_is_waiting(const struct flow *flow)
{
    return flow->streams[0].backlog || flow->streams[1].backlog;
}

bool tcp_is_closing(const struct flow *flow)
{
    return flow->reset || (flow->streams[0].has_fin && flow->streams[1].has_fin);
}

bool tcp_is_finished(const struct flow *flow)
{
    return flow->streams[0].ended && flow->streams[1].ended;
}

void tcp_flush(struct flow *flow)
{
    unsigned client = flow->client_end, ends[] = {client, !client};

    tcp_stop_waiting(flow);
    for (size_t i = 0; i < ARRAY_LENGTH(ends); i++) {
        const struct stream *stream = &flow->streams[ends[i]];
        /* A FIN that was not captured is acknowledged like one more byte. */
        bool counts_fin = !stream->has_fin &&
                          (flow->streams[!ends[i]].has_fin || stream->sent == stream->next + 1);

        deliver_hole(flow, ends[i], stream->sent - counts_fin, flow->last_us);
        drain(flow);
    }
}
