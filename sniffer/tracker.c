#include "sniffer/tracker.h"

#include <assert.h>
#include <string.h>

#include "sniffer/dispatch.h"
#include "sniffer/protocol.h"
#include "sniffer/tcp.h"

enum {
    LONGEST_TICK_SECONDS = 60, /* so that one wrong timestamp cannot end every connection */
    FRAGMENT_SHARE = 32,
    BUCKET_BYTES = 3 * sizeof(void *), /* the table's for each flow, at worst: while it grows */
};

static const uint32_t timeout_seconds[IDLE_QUEUES] = {
    [IDLE_CLOSING] = 10,
    [IDLE_UDP] = 120,
    [IDLE_TCP] = 900,
};

static void close_flow(struct flow *flow)
{
    if (flow->closed)
        return;
    if (flow->key.transport == IPPROTO_TCP)
        tcp_flush(flow);
    dispatch_close(flow);
    flow->closed = true;
}

static struct flow **stalled_slot(const struct flow *flow)
{
    struct endpoint hosts[] = {flow->key.ends[0], flow->key.ends[1]};
    struct tracker *tracker = flow->tracker;

    hosts[0].port = hosts[1].port = 0;
    return &tracker->stalled[table_hash(hosts, sizeof hosts) % ARRAY_LENGTH(tracker->stalled)];
}

/* A connection's first data cannot wait for its announcement to come out from behind a hole. */
static void hear_announcement(const struct flow *flow)
{
    struct flow **slot = stalled_slot(flow);

    if (*slot && *slot != flow) {
        tcp_stop_waiting(*slot);
        *slot = NULL;
    }
}

static void remove_flow(struct tracker *tracker, struct flow *flow)
{
    struct flow **slot = stalled_slot(flow);

    if (*slot == flow)
        *slot = NULL;
    close_flow(flow);
    table_remove(&tracker->flows, &flow->link);
    list_remove(&flow->idle_link);
    budget_free(&tracker->budget, flow);
    tracker->budget.used_bytes -= BUCKET_BYTES;
}

static struct flow *add_flow(struct tracker *tracker, const struct flow_key *key, uint64_t hash)
{
    struct flow *flow = budget_alloc(&tracker->budget, sizeof *flow);

    flow->tracker = tracker;
    flow->key = *key;
    flow->client_end = key->ends[1].port > key->ends[0].port;
    table_insert(&tracker->flows, &flow->link, hash);
    tracker->budget.used_bytes += BUCKET_BYTES;
    dispatch_open(flow);
    return flow;
}

static struct flow *find_flow(const struct tracker *tracker, const struct flow_key *key,
                              uint64_t hash)
{
    for (struct table_link *link = table_find(&tracker->flows, hash); link;
         link = table_find_next(link)) {
        struct flow *flow = container_of(link, struct flow, link);

        if (memcmp(&flow->key, key, sizeof *key) == 0)
            return flow;
    }
    return NULL;
}

static void touch(struct tracker *tracker, struct flow *flow, enum idle_queue queue)
{
    flow->active_seconds = tracker->clock_seconds;
    list_remove(&flow->idle_link);
    list_push_back(&tracker->idle[queue], &flow->idle_link);
}

void flow_keep_alive(struct flow *flow)
{
    if (!tcp_is_closing(flow))
        touch(flow->tracker, flow, IDLE_TCP);
}

static void receive_segment(struct flow *flow, unsigned end, const struct packet *packet)
{
    if (packet->payload.length && !flow->protocol && !flow->tally)
        hear_announcement(flow);
    if (!flow->closed)
        tcp_receive(flow, end, packet);
    if (tcp_is_waiting(flow) && dispatch_is_dialogue(flow))
        *stalled_slot(flow) = flow;
    if (tcp_is_finished(flow))
        close_flow(flow);
    touch(flow->tracker, flow, tcp_is_closing(flow) ? IDLE_CLOSING : IDLE_TCP);
}

static void receive_datagram(struct flow *flow, unsigned end, const struct packet *packet)
{
    const struct extent *payload = &packet->payload;

    dispatch_chunk(flow, end,
                   (struct chunk){payload->data, payload->captured, .time_us = packet->time_us});
    dispatch_chunk(
        flow, end,
        (struct chunk){NULL, payload->length - payload->captured, .time_us = packet->time_us});
    touch(flow->tracker, flow, IDLE_UDP);
}

static void route(struct tracker *tracker, const struct packet *packet)
{
    unsigned end = memcmp(&packet->source, &packet->destination, sizeof packet->source) > 0;
    bool is_tcp = packet->transport == IPPROTO_TCP;
    struct flow_key key = {.transport = packet->transport};

    key.ends[end] = packet->source;
    key.ends[!end] = packet->destination;

    uint64_t hash = table_hash(&key, sizeof key);
    struct flow *flow = find_flow(tracker, &key, hash);
    if (flow && is_tcp && tcp_is_reuse(flow, end, packet)) {
        remove_flow(tracker, flow);
        flow = NULL;
    }
    if (!flow) {
        if (is_tcp ? packet->flags & TCP_RST : !dispatch_wants_datagram(&key, &packet->payload))
            return;
        flow = add_flow(tracker, &key, hash);
    }
    (is_tcp ? receive_segment : receive_datagram)(flow, end, packet);
}

/* A flow that is closing anyway, or else the one that has been idle longest. */
static struct flow *most_dispensable(struct tracker *tracker)
{
    struct flow *closing = list_first(&tracker->idle[IDLE_CLOSING], struct flow, idle_link);
    struct flow *udp = list_first(&tracker->idle[IDLE_UDP], struct flow, idle_link);
    struct flow *tcp = list_first(&tracker->idle[IDLE_TCP], struct flow, idle_link);

    if (closing)
        return closing;
    return !tcp || (udp && udp->active_seconds < tcp->active_seconds) ? udp : tcp;
}

static void shed(struct tracker *tracker)
{
    struct flow *flow;

    while (tracker->budget.used_bytes > tracker->budget.limit_bytes &&
           (flow = most_dispensable(tracker))) {
        tracker->is_shedding = !tcp_is_closing(flow);
        tracker->recorder.totals.period.shed_flows += tracker->is_shedding;
        remove_flow(tracker, flow);
        tracker->is_shedding = false;
    }
}

static void expire(struct tracker *tracker)
{
    for (size_t queue = 0; queue < IDLE_QUEUES; queue++) {
        list_for_each(flow, &tracker->idle[queue], struct flow, idle_link) {
            if (tracker->clock_seconds - flow->active_seconds <= timeout_seconds[queue])
                break;
            remove_flow(tracker, flow);
        }
    }
    fragments_expire(&tracker->fragments, tracker->clock_seconds);
}

void tracker_set_time(struct tracker *tracker, int64_t time_us)
{
    int64_t seconds = (time_us - tracker->ticked_us) / MICROSECONDS;

    recorder_set_time(&tracker->recorder, time_us);
    if (seconds <= 0 && seconds > -LONGEST_TICK_SECONDS)
        return;
    tracker->ticked_us += seconds * MICROSECONDS;
    tracker->clock_seconds += (uint32_t)MIN(MAX(seconds, 0), LONGEST_TICK_SECONDS);
    expire(tracker);
    recorder_flush(&tracker->recorder);
}

void tracker_add_frame(struct tracker *tracker, const struct frame *frame)
{
    struct packet packet;

    tracker_set_time(tracker, frame->time_us);
    tracker->recorder.totals.period.packets++;
    tracker->recorder.totals.period.wire_bytes += frame->bytes.length;
    if (!packet_decode(frame, &tracker->fragments, &packet)) {
        tracker->recorder.summary.cut_packets += frame->bytes.captured < frame->bytes.length;
        return;
    }
    tracker->recorder.summary.cut_packets += packet.payload.captured < packet.payload.length;
    route(tracker, &packet);
    shed(tracker);
}

void tracker_add_drops(struct tracker *tracker, uint64_t packets)
{
    tracker->recorder.totals.period.dropped_packets += packets;
}

struct tracker *tracker_create(const struct settings *settings, struct logfile *log,
                               size_t memory_bytes, size_t hash_threads)
{
    struct tracker *tracker = xcalloc(1, sizeof *tracker);
    size_t fragment_bytes = memory_bytes / FRAGMENT_SHARE;

    /* An eighth is set aside for what the allocator cannot reuse at once. */
    tracker->budget.limit_bytes = memory_bytes - fragment_bytes - memory_bytes / 8;
    for (size_t queue = 0; queue < IDLE_QUEUES; queue++)
        list_init(&tracker->idle[queue]);
    fragments_init(&tracker->fragments, fragment_bytes);
    recorder_init(&tracker->recorder, settings, log, &tracker->budget, hash_threads);
    return tracker;
}

void tracker_destroy(struct tracker *tracker, struct summary *summary)
{
    for (struct flow *flow; (flow = most_dispensable(tracker));)
        remove_flow(tracker, flow);
    recorder_close(&tracker->recorder, summary);
    fragments_free(&tracker->fragments);
    table_free(&tracker->flows);
    table_free(&tracker->appointments);
    assert(tracker->budget.used_bytes == 0);
    free(tracker);
}
