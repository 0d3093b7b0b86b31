/* Unix stream sockets, at paths of any length. */
#pragma once

#include <sys/un.h>

#include "base/privilege.h"

struct unix_address {
    struct sockaddr_un un;
    int directory; /* through which a long path is reached, or -1 */
};

/* Sets errno on failure. Either way the caller closes the address. */
int unix_address_open(struct unix_address *address, const char *path);
void unix_address_close(const struct unix_address *address);

/* These two return a descriptor, or -1 with err->code set. */
int unix_socket_connect(const char *path, struct error *err);

/* Only `owner` and its group can connect. Replaces a socket that nobody listens on. */
int unix_socket_listen(const char *path, const struct account *owner, struct error *err);
