#pragma once

#include "admin/purge.h"
#include "peer/node/node.h"

/* purge_files() on every node. */
int peers_purge(struct server *server, enum purge_kind kind, const char *text, size_t *removed,
                struct node_purge_result *others, struct error *err);

/* For the members of `struct server` that have these names. */
void peers_obey_purge(struct server *server, enum directory_notice_kind notice_kind,
                      const char *text);
bool peers_purge_covers(struct server *server, enum directory_notice_kind notice_kind,
                        const char *text, const char *key);
