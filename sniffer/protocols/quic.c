/* QUIC, by size and by the server name in the ClientHello, whose pieces may come in any order. A
 * connection that moves to another address counts as a new one, without a name. */
#include "http/hello.h"
#include "sniffer/protocol.h"
#include "sniffer/protocols/quic_initial.h"

enum { PORT_HTTPS = 443, MAX_ATTEMPTS = 24 };

struct quic {
    struct reassembly hello;
    struct quic_id first_id; /* the keys stay with it when the client adopts the server's id */
    uint8_t attempts;
    bool has_id, is_done;
};

/* After the handshake nothing marks a packet as QUIC but one bit, so the port must vouch for it. */
static enum verdict recognize(const struct sample *sample)
{
    struct cursor datagram = {.at = sample->data, .left = sample->length};
    const struct endpoint *ends = sample->key->ends;
    struct quic_initial packet;

    if (quic_take_initial(&datagram, &packet))
        return MINE;
    return (ends[0].port == PORT_HTTPS || ends[1].port == PORT_HTTPS) && sample->data[0] & 0x40
               ? MINE
               : NOT_MINE;
}

static void end_hello(struct flow *flow)
{
    struct quic *quic = flow->state;

    if (quic->hello.ready)
        flow_set_name(flow, hello_server_name(quic->hello.bytes, quic->hello.ready).text);
    reassembly_clear(flow_budget(flow), &quic->hello);
    quic->is_done = true;
}

/* Only a client's packets open with a client's keys, which also settles who is who. */
static void read_initial(struct flow *flow, unsigned end, const struct quic_initial *packet)
{
    struct quic *quic = flow->state;
    uint8_t room[QUIC_LONGEST_INITIAL];
    struct cursor frames;

    if (!quic->has_id || !quic_open_initial(packet, &quic->first_id, room, &frames)) {
        if (!quic_open_initial(packet, &packet->destination, room, &frames))
            return;
        quic->first_id = packet->destination;
        quic->has_id = true;
    }
    flow_set_role(flow, end, CLIENT);
    quic_collect_hello(frames, flow_budget(flow), &quic->hello);
}

static bool receive(struct flow *flow, enum side sender, struct chunk *chunk)
{
    struct quic *quic = flow->state;
    struct cursor datagram = {.at = chunk->data, .left = chunk->length};
    struct quic_initial packet;
    unsigned end = flow_end(flow, sender);

    while (chunk->data && !quic->is_done && quic_take_initial(&datagram, &packet)) {
        read_initial(flow, end, &packet);
        if (++quic->attempts == MAX_ATTEMPTS ||
            hello_is_whole(quic->hello.bytes, quic->hello.ready))
            end_hello(flow);
    }
    return true;
}

const struct protocol quic_protocol = {
    .name = "quic",
    .transport = IPPROTO_UDP,
    .state_bytes = sizeof(struct quic),
    .is_opaque = true,
    .recognize = recognize,
    .receive = receive,
    .close = end_hello,
};
