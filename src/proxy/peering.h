/* lfcd's membership of a cluster: the life of server->node. */
#pragma once

#include "proxy/server.h"

struct peering;

/* For --check: whether the secret can be read, which a reload may lack the right to do. */
int peering_check_secret(const struct config *config, struct error *err);

/* Does what needs privileges. Outside a cluster *opened stays NULL, which the others take. Whether
 * it fails or not, the caller closes it. */
int peering_open(struct peering **opened, struct config *config, struct counters *counters,
                 struct error *err);

/* Once the server has its store. */
int peering_start(struct peering *peering, struct server *server, struct error *err);
void peering_announce_listener(const struct peering *peering);
void peering_reload(struct peering *peering, struct config *config);

/* After the workers have stopped. */
void peering_close(struct peering *peering, struct server *server);
