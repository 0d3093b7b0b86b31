/* How connections to origins look on the wire: source-address and dscp. */
#pragma once

#include "config/config.h"

/* Both are for a socket that is not yet connected. */
void egress_mark(const struct config *config, int fd);

/* A client always gets the same of several addresses. Without one of the socket's family, the
 * system chooses. */
int egress_bind(const struct config *config, int fd, const struct address *client,
                struct error *err);
