/* Connections that nftables has diverted on their way to an origin. The client chose that address,
 * so nothing fetched from it is shared unless lfcd's own look-up of the Host gives it too. */
#pragma once

#include "proxy/exchange.h"
#include "proxy/fetch.h"
#include "proxy/listener.h"

extern const struct service intercept_service;

/* The check phase's part for an intercepted request, and the release of what that took. */
void intercept_dispatch(struct exchange *exchange);
void intercept_end(struct exchange *exchange);

/* These two take any exchange. Whether origins are to see its client's address. */
bool intercept_poses(const struct exchange *exchange);

/* Sends what will not be stored to the address that the client chose. */
void intercept_direct(const struct exchange *exchange, struct fetch_plan *plan);
