/* Hands a flow's data to its protocol, finding that first. Until one is found, and for opaque ones,
 * the bytes are merely counted. */
#pragma once

#include "sniffer/protocol.h"

/* Whether some protocol would claim a UDP flow that begins with this payload. */
bool dispatch_wants_datagram(const struct flow_key *key, const struct extent *payload);

/* Gives a new flow to the protocol that has an appointment with it, if any. */
void dispatch_open(struct flow *flow);

void dispatch_chunk(struct flow *flow, unsigned end, struct chunk chunk);
void dispatch_end(struct flow *flow, unsigned end);

/* Reports whatever is still open, and frees all but the flow itself. */
void dispatch_close(struct flow *flow);

/* Whether its protocol is one or, while that is unknown, is likely to be. */
bool dispatch_is_dialogue(const struct flow *flow);
