/* Unix stream sockets, at paths of any length. Both functions return a descriptor, or -1 with
 * err->code set. */
#pragma once

#include "base/privilege.h"

int unix_socket_connect(const char *path, struct error *err);

/* Only `owner` and its group can connect. Replaces a socket that nobody listens on. */
int unix_socket_listen(const char *path, const struct account *owner, struct error *err);
