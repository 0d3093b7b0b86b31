/* lfcd's membership of a cluster: its settings, and the life of server->node. */
#pragma once

#include "base/address.h"
#include "base/option.h"

struct config;
struct server;

struct directory_host {
    char text[256 + sizeof "[]:65535"]; /* HOST:PORT */
};

struct peering_config {
    char *node, *secret_file, *directory_store;
    const struct placement_kind *placement; /* NULL unless set */
    struct address listen;                  /* all zeros outside a cluster */
    struct option_list directories;         /* of struct directory_host */
    uint64_t forward_bytes_per_second;
    int64_t directory_timeout_ms, peer_timeout_ms, silence_ms;
};

extern const struct option_type peering_directory_type, peering_placement_type;

/* Checks that the keys make sense together. */
int peering_configure(struct config *config, struct error *err);

/* These do nothing outside a cluster. Opening does what needs privileges; starting needs the store;
 * closing comes after the workers have stopped. */
int peering_open(struct server *server, struct error *err);
int peering_start(struct server *server, struct error *err);
void peering_announce_listener(const struct server *server);
void peering_reload(struct server *server, const struct config *config);
void peering_close(struct server *server);

/* The policy to run when `policy` is asked for, or NULL if the placement rules it out. */
const char *peering_policy(const struct config *config, const char *policy, struct error *err);
