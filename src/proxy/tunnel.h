/* Tunnels: CONNECT and WebSocket. Bytes move both ways, by splice() unless the client speaks TLS to
 * lfcd, and each way ends by itself. */
#pragma once

#include "proxy/sink.h"

struct tunnel;

/* Joins the sink's client to a connected socket, which it takes over. First the client gets what is
 * pending in the sink, and then `early`. NULL if the kernel has no room. */
struct tunnel *tunnel_open(struct sink *sink, int origin_fd, struct slice early);

/* Call when the transaction is woken. False once the tunnel is over. */
bool tunnel_move(struct tunnel *tunnel);

void tunnel_close(struct tunnel **pointer); /* clears *pointer, which may be NULL */
