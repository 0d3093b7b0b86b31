/* Tells the shipped nftables rules that lfcd can take connections. Each beat is a datagram to the
 * intercept port over loopback, which renews an entry that expires in a second. So lfcd needs no
 * privilege for it, and traffic flows past an lfcd that is gone or hung. */
#pragma once

#include "proxy/server.h"

struct heartbeat;

/* For the service's frontends. Each worker beats, but only while all the others keep up too. */
struct heartbeat *heartbeat_start(struct server *server, const struct service *service);

/* While the workers still run. Clears *pointer, which may be NULL. */
void heartbeat_stop(struct heartbeat **pointer);
