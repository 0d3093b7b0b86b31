/* Tunnels: CONNECT and WebSocket. Bytes move both ways by splice(), and each way ends by itself. */
#pragma once

#include "proxy/exchange.h"

/* The phase for a CONNECT request. */
void tunnel_connect(struct exchange *exchange);

/* Goes on from the exchange's fetch, which got a 101. */
void tunnel_upgrade(struct exchange *exchange);

/* Joins the client to a connected socket, which it takes over. First the client gets what is
 * pending in the reply, and the origin what has arrived of the upload. */
void tunnel_open(struct exchange *exchange, int origin_fd);

void tunnel_close(struct tunnel **pointer); /* clears *pointer, which may be NULL */
