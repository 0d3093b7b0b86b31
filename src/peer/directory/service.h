/* The directory as one host offers it: a store, a thread that tends it, and a handler for the peer
 * server. */
#pragma once

#include "peer/rpc/server.h"

struct directory_service;

/* `location` is as for state_open(). A node that is silent for `silence_ms` loses its membership.
 */
struct directory_service *directory_service_start(const char *location, int64_t silence_ms,
                                                  struct error *err);

void directory_service_handle(struct directory_service *service, struct peer_request *request);

/* No request may be under way. */
void directory_service_stop(struct directory_service *service);
