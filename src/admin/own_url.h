/* lfcd's own URLs: those by which clients ask it for a mirror's or a registry's files. */
#pragma once

#include "proxy/server.h"

/* The base of them, as well as lfcd can tell without a request. NULL if it has no listener for
 * them. The caller frees it. */
char *own_base_url(const struct server *server, const struct config *config);

/* The target in `text`, if that is a path or one of lfcd's own URLs; otherwise NULL. */
const char *own_target_in(const struct server *server, const struct config *config,
                          const char *text);
