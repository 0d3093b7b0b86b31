/* Removes files from this node's cache. */
#pragma once

#include "proxy/server.h"

enum purge_kind { PURGE_URL, PURGE_PREFIX, PURGE_RULE, PURGE_KINDS };

/* "url", "prefix" and "rule". */
extern const char *const purge_kind_names[PURGE_KINDS];

/* Blocks. A URL or a prefix may also be a key's. The code is EINVAL if `text` is at fault. */
int purge_files(struct server *server, enum purge_kind kind, const char *text, size_t *removed,
                struct error *err);

/* Fails as purge_files() would if `text` is at fault. */
int purge_check(struct server *server, enum purge_kind kind, const char *text, struct error *err);

/* Whether purge_files() would remove this key. */
bool purge_covers(struct server *server, enum purge_kind kind, const char *text, const char *key);
