/* From a target as clients write it to a registry and a resource of it. */
#pragma once

#include "modules/registry/kind.h"

/* NULL unless the target lies under a registry's name or /v2/. Otherwise it returns what follows
 * the registry's root, for the caller to free; *registry is NULL if `ns` names none. */
char *locate(const struct registry_config *config, const char *target,
             const struct registry **registry);

/* The host with which the names of the registry's images begin. The caller frees it. */
char *image_host_of(const struct registry *registry);

/* The first value of a query's argument, decoded; or NULL. The caller frees it. */
char *query_argument(const char *target, const char *name);
