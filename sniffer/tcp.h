/* Turns a connection's packets into two ordered streams of data and holes. */
#pragma once

#include "sniffer/flow.h"

/* Whether the packet, sent by `end`, begins another connection between the same ports. */
bool tcp_is_reuse(const struct flow *flow, unsigned end, const struct packet *packet);

void tcp_receive(struct flow *flow, unsigned end, const struct packet *packet);

/* Whether the peers are done, though late packets may still fill holes. */
bool tcp_is_closing(const struct flow *flow);

/* Whether both streams have been delivered to their ends. */
bool tcp_is_finished(const struct flow *flow);

/* Stops waiting: delivers all that is held, and as holes all else that is known to have been sent.
 */
void tcp_flush(struct flow *flow);

/* Whether segments are held back for want of others. */
bool tcp_is_waiting(const struct flow *flow);

/* Delivers all that is held back, with holes for what is missing. */
void tcp_stop_waiting(struct flow *flow);
