/* QUIC's Initial packets, whose keys anyone can derive from a connection id (RFC 9001, section 5;
 * RFC 9369, section 3). */
#pragma once

#include "base/cursor.h"
#include "sniffer/reassembly.h"

enum { QUIC_LONGEST_ID = 20, QUIC_LONGEST_INITIAL = 16 << 10 };

struct quic_id {
    uint8_t length, bytes[QUIC_LONGEST_ID];
};

struct quic_initial {
    const struct quic_version *version;
    struct quic_id destination;
    const uint8_t *start;
    struct cursor sealed; /* from the packet number on; empty if the capture cut it */
};

/* Takes the next packet of a datagram, if it is an Initial one of a known version. */
bool quic_take_initial(struct cursor *datagram, struct quic_initial *packet);

/* Decrypts a packet that a client sealed under `id`. `frames` then points into `room`. */
bool quic_open_initial(const struct quic_initial *packet, const struct quic_id *id,
                       uint8_t room[static QUIC_LONGEST_INITIAL], struct cursor *frames);

/* Adds the pieces of the handshake that are among the frames. */
void quic_collect_hello(struct cursor frames, struct budget *budget, struct reassembly *hello);
