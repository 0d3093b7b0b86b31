/* lfcd's settings. A configuration never changes once it is loaded: a reload makes a new one, and
 * each request keeps the one that it began with. */
#pragma once

#include <stdatomic.h>

#include "base/address.h"
#include "base/masking.h"
#include "base/option.h"
#include "config/cluster.h"
#include "config/findings.h"
#include "config/registries.h"
#include "rules/rules.h"

enum log_format { LOG_FORMAT_JSON, LOG_FORMAT_SQUID, LOG_FORMAT_LANCACHE };

enum dns_dialect { DNS_NONE, DNS_DNSMASQ, DNS_UNBOUND, DNS_RPZ };

struct host_entry {
    char *name;
    struct address address;
};

struct config {
    atomic_size_t references;
    char *file;
    bool check;
    enum dns_dialect dns_dialect;
    struct option_list dns_addresses; /* of struct address */

    struct option_list listen, intercept, tls_relay; /* of struct address */
    bool keeps_client_address;
    uint16_t tls_relay_port;
    struct option_list tls_listen;                 /* of struct address */
    struct option_list tls_certificates, tls_keys; /* of char * */
    uint64_t workers;
    char *user;

    struct option_list cache_dirs; /* of char * */
    struct option_list disks;      /* of struct store_disk */
    struct store_disk *all_disks;  /* of both keys, which own the paths */
    size_t disk_count;
    struct option_list quotas; /* of struct store_quota */
    uint64_t cache_bytes, min_file_bytes, threshold_bytes;
    uint64_t min_free_bytes, scrub_bytes_per_second;
    int64_t disk_timeout_ms;
    char *policy;
    bool checks_claims;
    unsigned day_start_hour;

    uint64_t group_size, background_bytes_per_second;
    double group_probability;

    struct option_list allow, allow_destination; /* of struct network */
    struct option_list deny, bypass;             /* likewise */
    struct option_list connect_ports;            /* of uint16_t */
    struct option_list hosts;                    /* of struct host_entry */
    struct option_list resolvers;                /* of struct address */
    struct url parent;                           /* its text is NULL if there is none */

    uint64_t uplink_bytes_per_second;    /* or 0 */
    struct option_list source_addresses; /* of struct address */
    unsigned dscp;

    struct option_list rule_files; /* of char * */
    char *cache_domains;
    struct rules *rules;
    struct option_list mirrors; /* of struct route */
    struct registry_config registries;
    char *ca_file;
    bool is_offline;

    uint64_t max_connections, max_client_connections;
    int64_t client_timeout_ms, connect_timeout_ms, origin_timeout_ms, stall_timeout_ms;
    int64_t tunnel_timeout_ms, drain_timeout_ms, fill_grace_ms;

    struct cluster_config peering;

    char *access_log;
    enum log_format log_format;
    enum masking log_clients;
    bool log_queries;
    char *admin_socket;
    bool has_default_socket;          /* which may lie in any cache directory, and move */
    struct option_list status_listen; /* of struct address */
    struct option_list status_allow;  /* of struct network; empty for those of `allow` */
    enum masking status_clients;
};

/* Reads the defaults, the file, the environment and the flags. The caller holds the one reference.
 */
struct config *config_load(int argc, char **argv, struct error *err);

/* The same, but notes every error and goes on. After one, the result is fit only for checking, and
 * is NULL if a flag was wrong. */
struct config *config_read(int argc, char **argv, struct findings *findings);

struct config *config_acquire(struct config *config);
void config_release(struct config **config);

/* Whether any in a list of struct network contains the address. */
bool networks_contain(const struct option_list *networks, const struct address *address);

/* Whether `allow` covers the client, and `deny` does not. */
bool config_serves(const struct config *config, const struct address *client);
