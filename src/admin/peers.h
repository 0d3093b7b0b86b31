#pragma once

#include "admin/purge.h"
#include "base/buffer.h"
#include "peer/directory/directory.h"

/* Blocks. Has the other nodes purge, and adds the outcome to an open object. */
int peers_purge(struct server *server, enum purge_kind kind, const char *text, struct buffer *json,
                struct error *err);

/* For server->obey_purge. */
void peers_obey_purge(struct server *server, enum directory_notice_kind notice_kind,
                      const char *text);
