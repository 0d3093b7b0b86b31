/* The destination guard: where a client may not send lfcd. Any thread may call. */
#pragma once

#include "config/config.h"

/* It does not change once the workers run. */
struct guard {
    struct address *listeners; /* lfcd's own */
    size_t listener_count;
};

/* What is wrong with a resolved address and port, such as "a loopback address"; or NULL. */
const char *guard_objection(const struct guard *guard, const struct config *config,
                            const struct address *client, const struct address *destination);

/* The same for a server that has answered, and so is not lfcd. It makes no system call. */
const char *guard_objection_to_server(const struct config *config, const struct address *client,
                                      const struct address *server);

/* Whether a connection to this address and port would reach lfcd itself. */
bool guard_is_own_listener(const struct guard *guard, const struct config *config,
                           const struct address *destination);

/* Whether the address is one of this machine's, or was a second ago. */
bool guard_is_local(const struct address *address);
