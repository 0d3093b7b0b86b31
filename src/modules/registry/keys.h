/* The keys under which a registry's files are stored: a prefix that is the registry's own, the
 * resource's path and query, and perhaps one of the endings below. */
#pragma once

#include "modules/registry/kind.h"
#include "store/store.h"

#define KEY_OF_HEAD "#head"       /* a pointer's description */
#define KEY_OF_PRIVATE "#private" /* what a client's credentials fetched */

/* The caller frees it. */
char *registry_key(const struct registry *registry, const struct resource *resource,
                   const char *ending);

/* The registry that a key belongs to, or NULL. */
const struct registry *registry_of_key(const struct registry_config *config, const char *key);

/* Blocks. For a target as clients write it, appends the key of its file and then any other that
 * holds something of it, each with a NUL. Returns its rule, or NULL if it is no registry's. */
const struct rule *registry_add_keys(const struct registry_config *config, struct store *store,
                                     const char *target, struct buffer *keys);

/* The target by which clients ask for what lies at an upstream's URL, or NULL. The caller frees it.
 */
char *registry_target_of(const struct registry_config *config, const char *url);

/* Appends, with a NUL, how the keys begin of the targets that begin with `prefix`. */
void registry_add_key_prefix(const struct registry_config *config, const char *prefix,
                             struct buffer *out);
