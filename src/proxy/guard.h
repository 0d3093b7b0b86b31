/* The destination guard: where a client may not send lfcd. */
#pragma once

#include "proxy/server.h"

/* What is wrong with a resolved address and port, such as "a loopback address"; or NULL. */
const char *guard_objection(const struct server *server, const struct config *config,
                            const struct address *client, const struct address *destination);

/* Whether a connection to this address and port would reach lfcd itself. */
bool guard_is_own_listener(const struct server *server, const struct config *config,
                           const struct address *destination);

/* Whether the address is one of this machine's. */
bool guard_is_local(const struct address *address);
