#include "config/cluster.h"

#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "http/url.h"
#include "policies/placement/placement.h"

static int parse_directory(const char *text, void *value, struct error *err)
{
    char *full = xasprintf("%s%s", strstr(text, "://") ? "" : "http://", text);
    struct directory_host *host = value;
    struct url url;

    if (url_parse(full, &url, err) == 0) {
        if (url.scheme == URL_HTTP && strcmp(url.target, "/") == 0)
            snprintf(host->text, sizeof host->text, strchr(url.host, ':') ? "[%s]:%u" : "%s:%u",
                     url.host, url.port);
        url_free(&url);
    }
    free(full);
    if (*host->text)
        return 0;
    return error_set(err, "a directory is written http://ADDR:PORT, with the peer-listen address "
                          "of a node that has directory-store");
}

static int parse_placement(const char *text, void *value, struct error *err)
{
    const struct placement_kind **kind = value;

    *kind = placement_find(text, false, err);
    return *kind ? 0 : -1;
}

const struct option_type cluster_directory_type = {sizeof(struct directory_host), parse_directory,
                                                   NULL};
const struct option_type cluster_placement_type = {sizeof(void *), parse_placement, NULL};

bool cluster_is_configured(const struct cluster_config *keys)
{
    return keys->directories.count || keys->directory_store;
}

const struct placement_kind *cluster_placement(const struct cluster_config *keys)
{
    const char *usual = cluster_is_configured(keys) ? "robinhood" : "none";

    return keys->placement ? keys->placement : placement_find(usual, false, &(struct error){0});
}

int cluster_check(const struct cluster_config *keys, const char *policy, struct error *err)
{
    const struct placement_kind *placement = cluster_placement(keys);
    bool listens = keys->listen.any.sa_family != AF_UNSPEC;

    if (!cluster_is_configured(keys) && (listens || placement->cooperates))
        return error_set(err, "%s needs directory, or directory-store to host one here",
                         listens ? "peer-listen" : "that placement");
    if (!cluster_is_configured(keys))
        return 0;
    if (!listens)
        return error_set(err, "a node of a cluster needs peer-listen, where its peers reach it");
    if (!keys->secret_file)
        return error_set(err, "a node of a cluster needs peer-secret-file; make one with "
                              "\"openssl rand -hex 32\", and copy it to every node");
    if (keys->node && strlen(keys->node) > MAX_NODE_NAME_BYTES)
        return error_set(err, "node: a name has at most %d bytes", MAX_NODE_NAME_BYTES);
    if (!keys->forward_bytes_per_second)
        return error_set(
            err, "forward-rate must be more than 0; to forward nothing, use placement d-lru");
    return cluster_eviction_policy(keys, policy, err) ? 0 : -1;
}

const char *cluster_eviction_policy(const struct cluster_config *keys, const char *policy,
                                    struct error *err)
{
    return placement_policy(cluster_placement(keys), policy, err);
}
