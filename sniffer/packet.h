/* Peels link layers, tags and tunnels off a frame, down to the innermost TCP or UDP payload.
 * Checksums are ignored: offloading leaves them wrong in most captures. */
#pragma once

#include "base/address.h"

enum { MICROSECONDS = 1000000 };

/* Bytes of which the capture may hold only the first. */
struct extent {
    const uint8_t *data;
    size_t captured, length;
};

struct frame {
    int link_type; /* a DLT_ value */
    int64_t time_us;
    struct extent bytes;
};

/* A third the size of a struct address, and free of padding, so that it can be hashed. */
struct endpoint {
    uint8_t host[16]; /* IPv4 is mapped into IPv6 */
    uint16_t port;
};

enum { TCP_FIN = 0x01, TCP_SYN = 0x02, TCP_RST = 0x04, TCP_ACK = 0x10 };

struct packet {
    struct endpoint source, destination;
    uint8_t transport; /* IPPROTO_TCP or IPPROTO_UDP */
    uint8_t flags;     /* this and the next two are TCP's */
    uint32_t seq, ack;
    int64_t time_us;
    struct extent payload;
};

struct fragments;

bool packet_knows_link(int link_type);

/* False for a frame that yields neither TCP nor UDP. The payload lies in the frame, or else in
 * `fragments` until the next call. */
bool packet_decode(const struct frame *frame, struct fragments *fragments, struct packet *packet);

struct address endpoint_address(const struct endpoint *endpoint);
struct endpoint endpoint_from_address(const struct address *address);
