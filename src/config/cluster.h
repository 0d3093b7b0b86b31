/* The keys that make lfcd a node of a cluster. */
#pragma once

#include "base/address.h"
#include "base/option.h"

enum { MAX_NODE_NAME_BYTES = 127 };

struct directory_host {
    char text[256 + sizeof "[]:65535"]; /* HOST:PORT */
};

struct cluster_config {
    char *node, *secret_file, *directory_store;
    const struct placement_kind *placement; /* NULL unless set */
    struct address listen;                  /* all zeros outside a cluster */
    struct option_list directories;         /* of struct directory_host */
    uint64_t forward_bytes_per_second;
    int64_t directory_timeout_ms, peer_timeout_ms, silence_ms;
};

extern const struct option_type cluster_directory_type, cluster_placement_type;

bool cluster_is_configured(const struct cluster_config *keys);

/* The placement that is set, or else the default. */
const struct placement_kind *cluster_placement(const struct cluster_config *keys);

/* Checks that the keys make sense together, and with the eviction policy. */
int cluster_check(const struct cluster_config *keys, const char *policy, struct error *err);

/* The policy to run when `policy` is asked for, or NULL if the placement rules it out. */
const char *cluster_eviction_policy(const struct cluster_config *keys, const char *policy,
                                    struct error *err);
