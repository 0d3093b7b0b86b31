/* lfcd's membership of a cluster: the life of server->node. */
#pragma once

#include "config/config.h"

struct server;

/* For --check: whether the secret can be read, which a reload may lack the right to do. */
int peering_check_secret(const struct config *config, struct error *err);

/* These do nothing outside a cluster. Opening does what needs privileges; starting needs the store;
 * closing comes after the workers have stopped. */
int peering_open(struct server *server, struct error *err);
int peering_start(struct server *server, struct error *err);
void peering_announce_listener(const struct server *server);
void peering_reload(struct server *server, const struct config *config);
void peering_close(struct server *server);
