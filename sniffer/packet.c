#include "sniffer/packet.h"

#include <pcap/dlt.h>
#include <string.h>

#include "base/cursor.h"
#include "sniffer/fragments.h"

enum { MAX_LAYERS = 48 };
enum {
    PORT_GTP = 2152,
    PORT_VXLAN = 4789,
    PORT_VXLAN_GPE = 4790,
    PORT_GENEVE = 6081,
    PORT_LINUX_VXLAN = 8472
};

/* What comes next in a frame. */
enum layer {
    UNKNOWN,
    ETHERNET,
    COOKED,
    COOKED2,
    LOOPBACK,
    CISCO_HDLC,
    VLAN,
    SNAP,
    MPLS,
    PPPOE,
    PPP,
    IP,
    IP6_OPTIONS,
    IP6_FRAGMENT,
    AUTHENTICATION,
    GRE,
    ERSPAN2,
    ERSPAN3,
    TCP,
    UDP,
    PAYLOAD,
};

struct decoder {
    struct extent rest;
    struct packet *packet;
    struct fragments *fragments;
};

/* The next `bytes` if they were captured, or NULL. */
static const uint8_t *peek(const struct decoder *decoder, size_t bytes)
{
    return bytes <= decoder->rest.captured ? decoder->rest.data : NULL;
}

/* Passes a header, whose end the snap length may have cut off, and gives `next`. */
static enum layer skip(struct decoder *decoder, size_t bytes, enum layer next)
{
    struct extent *rest = &decoder->rest;
    size_t captured = MIN(bytes, rest->captured);

    if (bytes > rest->length)
        return UNKNOWN;
    *rest = (struct extent){rest->data + captured, rest->captured - captured, rest->length - bytes};
    return next;
}

/* Believes a length field over the frame's, which includes padding and trailers. */
static void set_length(struct decoder *decoder, size_t length)
{
    decoder->rest.length = length;
    decoder->rest.captured = MIN(decoder->rest.captured, length);
}

static enum layer by_link_type(int link_type)
{
    switch (link_type) {
    case DLT_EN10MB:
        return ETHERNET;
    case DLT_LINUX_SLL:
        return COOKED;
    case DLT_LINUX_SLL2:
        return COOKED2;
    case DLT_NULL:
    case DLT_LOOP:
        return LOOPBACK;
    case DLT_RAW:
    case 14: /* OpenBSD's DLT_RAW */
    case DLT_IPV4:
    case DLT_IPV6:
        return IP;
    case DLT_PPP:
    case DLT_PPP_SERIAL:
        return PPP;
    case DLT_PPP_ETHER:
        return PPPOE;
    case DLT_C_HDLC:
        return CISCO_HDLC;
    default:
        return UNKNOWN;
    }
}

static enum layer by_ethertype(unsigned type)
{
    switch (type) {
    case 0x0800:
    case 0x86dd:
        return IP;
    case 0x8100:
    case 0x88a8:
    case 0x9100:
    case 0x9200:
        return VLAN;
    case 0x8847:
    case 0x8848:
        return MPLS;
    case 0x8864:
        return PPPOE;
    case 0x880b:
        return PPP;
    case 0x6558:
        return ETHERNET;
    case 0x88be:
        return ERSPAN2;
    case 0x22eb:
        return ERSPAN3;
    default:
        return type <= 1500 ? SNAP : UNKNOWN; /* IEEE 802.3 has a length here */
    }
}

static enum layer by_ip_protocol(unsigned protocol)
{
    switch (protocol) {
    case IPPROTO_TCP:
        return TCP;
    case IPPROTO_UDP:
        return UDP;
    case IPPROTO_IPIP:
    case IPPROTO_IPV6:
        return IP;
    case IPPROTO_GRE:
        return GRE;
    case IPPROTO_MPLS:
        return MPLS;
    case IPPROTO_HOPOPTS:
    case IPPROTO_ROUTING:
    case IPPROTO_DSTOPTS:
        return IP6_OPTIONS;
    case IPPROTO_FRAGMENT:
        return IP6_FRAGMENT;
    case IPPROTO_AH:
        return AUTHENTICATION;
    default:
        return UNKNOWN;
    }
}

static enum layer by_gpe_protocol(unsigned protocol)
{
    static const enum layer layers[] = {[1] = IP, [2] = IP, [3] = ETHERNET, [5] = MPLS};

    return protocol < ARRAY_LENGTH(layers) ? layers[protocol] : UNKNOWN;
}

/* A header of fixed size with an EtherType in it. */
static enum layer peel_typed(struct decoder *decoder, size_t bytes, size_t type_offset)
{
    const uint8_t *header = peek(decoder, bytes);

    return header ? skip(decoder, bytes, by_ethertype(load16(header + type_offset))) : UNKNOWN;
}

static enum layer peel_snap(struct decoder *decoder)
{
    const uint8_t *header = peek(decoder, 2);

    return header && load16(header) == 0xaaaa ? peel_typed(decoder, 8, 6) : UNKNOWN;
}

/* Nothing says what the last label carries, so guess as routers do (RFC 4928). */
static enum layer peel_mpls(struct decoder *decoder)
{
    const uint8_t *label = peek(decoder, 5);

    if (!label)
        return UNKNOWN;
    if (!(label[2] & 1))
        return skip(decoder, 4, MPLS);

    unsigned nibble = label[4] >> 4;
    if (nibble == 4 || nibble == 6)
        return skip(decoder, 4, IP);
    return skip(decoder, nibble == 0 ? 8 : 4, ETHERNET); /* 0 begins a control word */
}

static enum layer peel_ppp(struct decoder *decoder)
{
    const uint8_t *header = peek(decoder, 2);

    if (!header)
        return UNKNOWN;

    size_t bytes = header[0] & 1 && header[0] != 0xff ? 1 : 2;
    switch (bytes == 1 ? header[0] : load16(header)) {
    case 0xff03: /* address and control */
        return skip(decoder, bytes, PPP);
    case 0x21:
    case 0x57:
        return skip(decoder, bytes, IP);
    case 0x281:
        return skip(decoder, bytes, MPLS);
    default:
        return UNKNOWN;
    }
}

static void set_host(struct endpoint *endpoint, const uint8_t *bytes, size_t count)
{
    *endpoint = (struct endpoint){.host = {[10] = 0xff, [11] = 0xff}};
    memcpy(endpoint->host + sizeof endpoint->host - count, bytes, count);
}

static enum layer reassemble(struct decoder *decoder, uint32_t id, uint8_t protocol, size_t offset,
                             bool more)
{
    struct fragment fragment = {
        .key = {decoder->packet->source, decoder->packet->destination, id, protocol},
        .offset = offset,
        .is_last = !more,
        .bytes = decoder->rest,
    };

    if ((offset || more) && !fragments_add(decoder->fragments, &fragment, &decoder->rest))
        return UNKNOWN;
    return by_ip_protocol(protocol);
}

/* In both versions, segmentation offload may leave the length zero. */
static enum layer peel_ip4(struct decoder *decoder, const uint8_t *header)
{
    size_t header_bytes = (header[0] & 15U) * 4, length = load16(header + 2);
    unsigned fragment = load16(header + 6);

    if (length)
        set_length(decoder, length);
    if (header_bytes < 20 || skip(decoder, header_bytes, PAYLOAD) == UNKNOWN)
        return UNKNOWN;
    set_host(&decoder->packet->source, header + 12, 4);
    set_host(&decoder->packet->destination, header + 16, 4);
    return reassemble(decoder, load16(header + 4), header[9], (fragment & 0x1fff) * 8,
                      fragment & 0x2000);
}

static enum layer peel_ip(struct decoder *decoder)
{
    const uint8_t *header = peek(decoder, 20);

    if (header && header[0] >> 4 == 4)
        return peel_ip4(decoder, header);
    if (!header || header[0] >> 4 != 6 || !peek(decoder, 40))
        return UNKNOWN;
    if (load16(header + 4))
        set_length(decoder, 40U + load16(header + 4));
    set_host(&decoder->packet->source, header + 8, 16);
    set_host(&decoder->packet->destination, header + 24, 16);
    return skip(decoder, 40, by_ip_protocol(header[6]));
}

static enum layer peel_extension(struct decoder *decoder, size_t unit_bytes)
{
    const uint8_t *header = peek(decoder, 2);

    return header ? skip(decoder, 8 + header[1] * unit_bytes, by_ip_protocol(header[0])) : UNKNOWN;
}

static enum layer peel_ip6_fragment(struct decoder *decoder)
{
    const uint8_t *header = peek(decoder, 8);

    if (!header)
        return UNKNOWN;
    skip(decoder, 8, PAYLOAD);
    return reassemble(decoder, load32(header + 4), header[0], load16(header + 2) & ~7U,
                      header[3] & 1);
}

static enum layer peel_gre(struct decoder *decoder)
{
    enum { CHECKSUM = 0x8000, KEY = 0x2000, SEQUENCE = 0x1000, ACKNOWLEDGMENT = 0x80 };
    const uint8_t *header = peek(decoder, 4);

    if (!header)
        return UNKNOWN;

    unsigned fields = load16(header) & (CHECKSUM | KEY | SEQUENCE | ACKNOWLEDGMENT);
    enum layer next = by_ethertype(load16(header + 2));
    if (next == ERSPAN2 && !(fields & SEQUENCE))
        next = ETHERNET; /* type I has no header of its own */
    return skip(decoder, 4 + 4 * (size_t)__builtin_popcount(fields), next);
}

static enum layer peel_erspan3(struct decoder *decoder)
{
    const uint8_t *header = peek(decoder, 12);

    if (!header)
        return UNKNOWN;

    bool has_subheader = header[11] & 1, carries_ip = (header[10] >> 2 & 31) == 2;
    return skip(decoder, has_subheader ? 20 : 12, carries_ip ? IP : ETHERNET);
}

static void set_ports(struct packet *packet, uint8_t transport, const uint8_t *header)
{
    packet->transport = transport;
    packet->source.port = load16(header);
    packet->destination.port = load16(header + 2);
}

static enum layer peel_tcp(struct decoder *decoder)
{
    const uint8_t *header = peek(decoder, 14);

    if (!header || header[12] >> 4 < 5)
        return UNKNOWN;
    set_ports(decoder->packet, IPPROTO_TCP, header);
    decoder->packet->seq = load32(header + 4);
    decoder->packet->ack = load32(header + 8);
    decoder->packet->flags = header[13];
    return skip(decoder, (header[12] >> 4) * 4U, PAYLOAD);
}

/* The size of a GTP-U header with its chain of extensions. */
static size_t gtp_header_bytes(const struct decoder *decoder, const uint8_t *header)
{
    size_t bytes = header[0] & 7 ? 12 : 8;

    while (header[0] & 4 && peek(decoder, bytes + 1) && header[bytes - 1] && header[bytes])
        bytes += header[bytes] * 4U;
    return bytes;
}

static enum layer peel_udp(struct decoder *decoder)
{
    const uint8_t *header = peek(decoder, 8);

    if (!header)
        return UNKNOWN;
    set_ports(decoder->packet, IPPROTO_UDP, header);
    skip(decoder, 8, PAYLOAD);

    const uint8_t *tunnel = peek(decoder, 8);
    unsigned port = decoder->packet->destination.port;
    if (!tunnel)
        return PAYLOAD;
    if ((port == PORT_VXLAN || port == PORT_LINUX_VXLAN) && (tunnel[0] & 0x48) == 0x08)
        return skip(decoder, 8, ETHERNET);
    if (port == PORT_VXLAN_GPE && (tunnel[0] & 0x38) == 0x08)
        return skip(decoder, 8, tunnel[0] & 4 ? by_gpe_protocol(tunnel[3]) : ETHERNET);
    if (port == PORT_GENEVE && tunnel[0] >> 6 == 0)
        return skip(decoder, 8 + tunnel[0] * 4U, by_ethertype(load16(tunnel + 2)));
    if (port == PORT_GTP && tunnel[0] >> 4 == 3 && tunnel[1] == 0xff)
        return skip(decoder, gtp_header_bytes(decoder, tunnel), IP);
    return PAYLOAD;
}

static enum layer peel(struct decoder *decoder, enum layer layer)
{
    switch (layer) {
    case ETHERNET:
        return peel_typed(decoder, 14, 12);
    case COOKED:
        return peel_typed(decoder, 16, 14);
    case COOKED2:
        return peel_typed(decoder, 20, 0);
    case LOOPBACK: /* the family's number and byte order vary by system */
        return skip(decoder, 4, IP);
    case CISCO_HDLC:
    case VLAN:
        return peel_typed(decoder, 4, 2);
    case SNAP:
        return peel_snap(decoder);
    case MPLS:
        return peel_mpls(decoder);
    case PPPOE:
        return skip(decoder, 6, PPP);
    case PPP:
        return peel_ppp(decoder);
    case IP:
        return peel_ip(decoder);
    case IP6_OPTIONS:
        return peel_extension(decoder, 8);
    case IP6_FRAGMENT:
        return peel_ip6_fragment(decoder);
    case AUTHENTICATION:
        return peel_extension(decoder, 4);
    case GRE:
        return peel_gre(decoder);
    case ERSPAN2:
        return skip(decoder, 8, ETHERNET);
    case ERSPAN3:
        return peel_erspan3(decoder);
    case TCP:
        return peel_tcp(decoder);
    case UDP:
        return peel_udp(decoder);
    default:
        return layer;
    }
}

bool packet_knows_link(int link_type)
{
    return by_link_type(link_type) != UNKNOWN;
}

bool packet_decode(const struct frame *frame, struct fragments *fragments, struct packet *packet)
{
    struct decoder decoder = {frame->bytes, packet, fragments};
    enum layer layer = by_link_type(frame->link_type);

    *packet = (struct packet){.time_us = frame->time_us};
    for (int depth = 0; depth < MAX_LAYERS && layer != UNKNOWN && layer != PAYLOAD; depth++)
        layer = peel(&decoder, layer);
    packet->payload = decoder.rest;
    return layer == PAYLOAD;
}

struct address endpoint_address(const struct endpoint *endpoint)
{
    return address_from_bytes(AF_INET6, endpoint->host, endpoint->port);
}

struct endpoint endpoint_from_address(const struct address *address)
{
    struct endpoint endpoint;
    size_t count;
    const uint8_t *bytes = address_bytes(address, &count);

    set_host(&endpoint, bytes, count);
    endpoint.port = address_port(address);
    return endpoint;
}
