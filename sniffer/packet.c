#include "sniffer/packet.h"

#include <pcap/dlt.h>
#include <string.h>

#include "base/cursor.h"
#include "sniffer/fragments.h"

enum { MAX_LAYERS = 48 };
enum {
    PORT_L2TP = 1701,
    PORT_GTP = 2152,
    PORT_TEREDO = 3544,
    PORT_LISP = 4341,
    PORT_GRE = 4754,
    PORT_VXLAN = 4789,
    PORT_VXLAN_GPE = 4790,
    PORT_CAPWAP = 5247,
    PORT_GUE = 6080,
    PORT_GENEVE = 6081,
    PORT_MPLS = 6635,
    PORT_HP_ERM = 7932,
    PORT_LINUX_VXLAN = 8472,
    PORT_JUNIPER_MIRROR = 30030,
    PORT_TZSP = 37008,
};
enum { PROTOCOL_ETHERIP = 97 };

/* What comes next in a frame. */
enum layer {
    UNKNOWN,
    ETHERNET,
    COOKED,
    COOKED2,
    LOOPBACK,
    CISCO_HDLC,
    VLAN,
    VN_TAG,
    PORT_EXTENDER_TAG, /* IEEE 802.1BR */
    BACKBONE_TAG,      /* IEEE 802.1ah */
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
    ETHERIP,
    NSH,
    TZSP_TAG,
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
    case 0x8926:
        return VN_TAG;
    case 0x893f:
        return PORT_EXTENDER_TAG;
    case 0x88e7:
        return BACKBONE_TAG;
    case 0x894f:
        return NSH;
    case 0x8847:
    case 0x8848:
        return MPLS;
    case 0x8864:
        return PPPOE;
    case 0x880b:
        return PPP;
    case 0x6400: /* MikroTik's EoIP */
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
    case PROTOCOL_ETHERIP:
        return ETHERIP;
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

/* Of VXLAN-GPE and NSH. */
static enum layer by_gpe_protocol(unsigned protocol)
{
    static const enum layer layers[] = {[1] = IP, [2] = IP, [3] = ETHERNET, [4] = NSH, [5] = MPLS};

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

static enum layer peel_nsh(struct decoder *decoder)
{
    const uint8_t *header = peek(decoder, 8);

    return header ? skip(decoder, (header[1] & 63U) * 4, by_gpe_protocol(header[3])) : UNKNOWN;
}

static enum layer peel_tzsp_tag(struct decoder *decoder)
{
    enum { PADDING, END };
    const uint8_t *tag = peek(decoder, 2);

    if (!tag)
        return UNKNOWN;
    if (tag[0] == END)
        return skip(decoder, 1, ETHERNET);
    return skip(decoder, tag[0] == PADDING ? 1 : 2U + tag[1], TZSP_TAG);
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

/* The data messages of version 2 (RFC 2661). Those of version 3 do not say what they carry. */
static enum layer peel_l2tp(struct decoder *decoder, const uint8_t *header)
{
    enum { CONTROL = 0x80, LENGTH = 0x40, SEQUENCE = 0x08, OFFSET = 0x02 };
    size_t bytes = 6 + (header[0] & LENGTH ? 2U : 0) + (header[0] & SEQUENCE ? 4U : 0);

    if (header[0] & CONTROL || header[1] != 2 || !peek(decoder, bytes + 2))
        return PAYLOAD;
    return skip(decoder, bytes + (header[0] & OFFSET ? 2U + load16(header + bytes) : 0), PPP);
}

/* Unencrypted, unfragmented, and in Ethernet's form rather than the radio's (RFC 5415). */
static enum layer peel_capwap(struct decoder *decoder, const uint8_t *header)
{
    enum { NATIVE = 0x100, FRAGMENT = 0x80, KEEP_ALIVE = 0x08 };

    if (header[0] != 0 || load16(header + 2) & (NATIVE | FRAGMENT | KEEP_ALIVE))
        return PAYLOAD;
    return skip(decoder, (header[1] >> 3) * 4U, ETHERNET);
}

static enum layer peel_gue(struct decoder *decoder, const uint8_t *header)
{
    if (header[0] >> 6 == 1) /* variant 1 has no header of its own */
        return IP;
    return header[0] >> 5 == 0 ? skip(decoder, 4 + header[0] * 4U, by_ip_protocol(header[1]))
                               : PAYLOAD;
}

/* For tunnels that have no mark of their own, on ports that any client might happen to use. */
static bool has_ip_at(const struct decoder *decoder, size_t offset)
{
    const uint8_t *header = peek(decoder, offset + 6);

    if (!header)
        return false;
    header += offset;
    if (header[0] >> 4 == 4)
        return offset + load16(header + 2) == decoder->rest.length;
    return header[0] >> 4 == 6 && offset + 40 + load16(header + 4) == decoder->rest.length;
}

/* `header` has at least 8 bytes. */
static enum layer peel_udp_tunnel(struct decoder *decoder, unsigned port, const uint8_t *header)
{
    switch (port) {
    case PORT_VXLAN:
    case PORT_LINUX_VXLAN:
        return (header[0] & 0x48) == 0x08 ? skip(decoder, 8, ETHERNET) : PAYLOAD;
    case PORT_VXLAN_GPE:
        if ((header[0] & 0x38) != 0x08)
            return PAYLOAD;
        return skip(decoder, 8, header[0] & 4 ? by_gpe_protocol(header[3]) : ETHERNET);
    case PORT_GENEVE:
        if (header[0] >> 6 != 0)
            return PAYLOAD;
        return skip(decoder, 8 + header[0] * 4U, by_ethertype(load16(header + 2)));
    case PORT_GTP:
        if (header[0] >> 4 != 3 || header[1] != 0xff)
            return PAYLOAD;
        return skip(decoder, gtp_header_bytes(decoder, header), IP);
    case PORT_GRE:
        return (load16(header) & 0x4fff) == 0 ? GRE : PAYLOAD;
    case PORT_MPLS:
        return MPLS;
    case PORT_GUE:
        return peel_gue(decoder, header);
    case PORT_L2TP:
        return peel_l2tp(decoder, header);
    case PORT_CAPWAP:
        return peel_capwap(decoder, header);
    case PORT_TZSP: /* version 1, a frame received or sent, Ethernet */
        return (load32(header) & ~0x10000U) == 0x01000001 ? skip(decoder, 4, TZSP_TAG) : PAYLOAD;
    case PORT_HP_ERM:
        return skip(decoder, 12, ETHERNET);
    case PORT_LISP:
    case PORT_JUNIPER_MIRROR:
        return has_ip_at(decoder, 8) ? skip(decoder, 8, IP) : PAYLOAD;
    case PORT_TEREDO:
        return has_ip_at(decoder, 0) ? IP : PAYLOAD;
    default:
        return PAYLOAD;
    }
}

static enum layer peel_udp(struct decoder *decoder)
{
    const uint8_t *header = peek(decoder, 8);

    if (!header)
        return UNKNOWN;
    set_ports(decoder->packet, IPPROTO_UDP, header);
    skip(decoder, 8, PAYLOAD);

    const uint8_t *tunnel = peek(decoder, 8);
    unsigned source = decoder->packet->source.port;
    /* These tunnels' servers answer to whichever port the client chose. */
    bool is_answer = source == PORT_L2TP || source == PORT_CAPWAP || source == PORT_TEREDO;
    enum layer next = tunnel && is_answer ? peel_udp_tunnel(decoder, source, tunnel) : PAYLOAD;

    if (!tunnel || next != PAYLOAD)
        return next;
    return peel_udp_tunnel(decoder, decoder->packet->destination.port, tunnel);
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
    case VN_TAG:
        return peel_typed(decoder, 6, 4);
    case PORT_EXTENDER_TAG:
        return peel_typed(decoder, 8, 6);
    case BACKBONE_TAG:
        return skip(decoder, 4, ETHERNET);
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
    case ETHERIP:
        return skip(decoder, 2, ETHERNET);
    case NSH:
        return peel_nsh(decoder);
    case TZSP_TAG:
        return peel_tzsp_tag(decoder);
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
