#include "config/options.h"

#include <string.h>

#include "base/alloc.h"
#include "base/size.h"
#include "config/config.h"
#include "config/disks.h"
#include "policies/prediction/graph.h"
#include "rules/route.h"
#include "store/store.h"

enum { MAX_WORKERS = 256, DNS_PORT = 53 };

static int parse_address(const char *text, void *value, struct error *err)
{
    return address_parse(text, value, err);
}

static int parse_network(const char *text, void *value, struct error *err)
{
    return network_parse(text, value, err);
}

static int parse_bounded(const char *text, uint64_t most, uint64_t *number, struct error *err)
{
    if (!number_parse(text, number) || !*number || *number > most)
        return error_set(err, "\"%.80s\" is not a number from 1 to %llu", text,
                         (unsigned long long)most);
    return 0;
}

static int parse_port(const char *text, void *value, struct error *err)
{
    uint64_t port;

    if (parse_bounded(text, UINT16_MAX, &port, err) < 0)
        return -1;
    *(uint16_t *)value = (uint16_t)port;
    return 0;
}

static int parse_workers(const char *text, void *value, struct error *err)
{
    return parse_bounded(text, MAX_WORKERS, value, err);
}

static int parse_limit(const char *text, void *value, struct error *err)
{
    return parse_bounded(text, INT32_MAX, value, err);
}

static int parse_hour(const char *text, void *value, struct error *err)
{
    uint64_t hour;

    if (!number_parse(text, &hour) || hour > 23)
        return error_set(err, "\"%.80s\" is not an hour from 0 to 23", text);
    *(unsigned *)value = (unsigned)hour;
    return 0;
}

static int parse_group_size(const char *text, void *value, struct error *err)
{
    return parse_bounded(text, GROUP_MAX_SIZE, value, err);
}

static int parse_probability(const char *text, void *value, struct error *err)
{
    if (option_real.parse(text, value, err) < 0 || *(double *)value > 1)
        return error_set(err, "\"%.80s\" is not a probability from 0 to 1", text);
    return 0;
}

static int parse_rate(const char *text, void *value, struct error *err)
{
    if (size_parse(text, value, err) < 0)
        return -1;
    return *(uint64_t *)value >= KiB(64) ? 0 : error_set(err, "a rate must be at least 64K");
}

static int parse_rate_or_none(const char *text, void *value, struct error *err)
{
    if (strcasestr(text, "bit") || strcasestr(text, "bps"))
        return error_set(err, "a rate is in bytes a second: 100 Mbit/s is about 12M");
    return strcmp(text, "0") == 0 ? 0 : parse_rate(text, value, err);
}

/* The names are those of RFC 2474, 2597, 3246 and 8622. */
static int parse_dscp(const char *text, void *value, struct error *err)
{
    static const char *const names[64] = {
        [0] = "cs0",   [1] = "le",    [8] = "cs1",   [10] = "af11", [12] = "af12", [14] = "af13",
        [16] = "cs2",  [18] = "af21", [20] = "af22", [22] = "af23", [24] = "cs3",  [26] = "af31",
        [28] = "af32", [30] = "af33", [32] = "cs4",  [34] = "af41", [36] = "af42", [38] = "af43",
        [40] = "cs5",  [46] = "ef",   [48] = "cs6",  [56] = "cs7"};
    char *end;
    unsigned long number = strtoul(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);

    for (unsigned code = 0; code < ARRAY_LENGTH(names); code++) {
        if ((*text && !*end && number == code) ||
            (names[code] && strcasecmp(text, names[code]) == 0)) {
            *(unsigned *)value = code;
            return 0;
        }
    }
    return error_set(
        err, "\"%.80s\" is not a number from 0 to 63, or a name such as le, cs1 or af11", text);
}

static int parse_timeout(const char *text, void *value, struct error *err)
{
    if (duration_parse(text, value, err) < 0)
        return -1;
    return *(int64_t *)value > 0 ? 0 : error_set(err, "a timeout must be longer than 0");
}

static int parse_reserve(const char *text, void *value, struct error *err)
{
    if (strcasecmp(text, "auto") != 0)
        return size_parse(text, value, err);
    *(uint64_t *)value = STORE_LENGTH_UNKNOWN;
    return 0;
}

static int parse_policy(const char *text, void *value, struct error *err)
{
    return policy_check_name(text, err) < 0 ? -1 : option_text.parse(text, value, err);
}

static void release_text(void *value)
{
    free(*(char **)value);
}

static int parse_host(const char *text, void *value, struct error *err)
{
    struct host_entry *entry = value;
    size_t name_length = strcspn(text, "= \t");
    const char *rest = text + name_length + strspn(text + name_length, " \t");

    if (!name_length || *rest++ != '=' ||
        !address_parse_host(rest + strspn(rest, " \t"), &entry->address))
        return error_set(err, "\"%.80s\" is not NAME=ADDR, such as example.org=192.0.2.1", text);
    entry->name = xstrndup(text, name_length);
    return 0;
}

static void release_host(void *value)
{
    free(((struct host_entry *)value)->name);
}

static int parse_parent(const char *text, void *value, struct error *err)
{
    struct url *url = value;

    if (url_parse(text, url, err) < 0)
        return -1;
    if (url->scheme == URL_HTTP && strcmp(url->target, "/") == 0)
        return 0;
    url_free(url);
    return error_set(err, "a parent is written http://[USER:PASSWORD@]HOST:PORT");
}

static void release_url(void *value)
{
    url_free(value);
}

static int parse_route(const char *text, void *value, struct error *err)
{
    return route_parse(text, value, err);
}

static void release_route(void *value)
{
    route_free(value);
}

static int parse_log_format(const char *text, void *value, struct error *err)
{
    static const char *const names[] = {
        [LOG_FORMAT_JSON] = "json",
        [LOG_FORMAT_SQUID] = "squid",
        [LOG_FORMAT_LANCACHE] = "lancache",
    };
    int index = option_choose(text, names, ARRAY_LENGTH(names), err);

    *(enum log_format *)value = (enum log_format)MAX(index, 0);
    return MIN(index, 0);
}

static int parse_dialect(const char *text, void *value, struct error *err)
{
    static const char *const names[] = {"dnsmasq", "unbound", "rpz", "bind"};
    int index = option_choose(text, names, ARRAY_LENGTH(names), err);

    *(enum dns_dialect *)value = (enum dns_dialect)MIN(DNS_DNSMASQ + index, DNS_RPZ);
    return MIN(index, 0);
}

static int parse_bare_address(const char *text, void *value, struct error *err)
{
    return address_parse_host(text, value) ? 0
                                           : error_set(err, "\"%.80s\" is not an IP address", text);
}

static int parse_resolver(const char *text, void *value, struct error *err)
{
    struct address address = {0};

    if (address_parse_host(text, &address))
        address_set_port(&address, DNS_PORT);
    else if (address_parse(text, &address, err) < 0 || !address_port(&address))
        address = (struct address){0};
    if (!address_is_set(&address) || address_is_unspecified(&address))
        return error_set(
            err, "\"%.80s\" is not ADDR or ADDR:PORT, such as 192.0.2.53 or [::1]:5353", text);
    *(struct address *)value = address;
    return 0;
}

static const struct option_type resolver_type = {sizeof(struct address), parse_resolver, NULL};
static const struct option_type dialect_type = {sizeof(enum dns_dialect), parse_dialect, NULL};
static const struct option_type bare_address_type = {sizeof(struct address), parse_bare_address,
                                                     NULL};
static const struct option_type address_type = {sizeof(struct address), parse_address, NULL};
static const struct option_type network_type = {sizeof(struct network), parse_network, NULL};
static const struct option_type port_type = {sizeof(uint16_t), parse_port, NULL};
static const struct option_type workers_type = {sizeof(uint64_t), parse_workers, NULL};
static const struct option_type limit_type = {sizeof(uint64_t), parse_limit, NULL};
static const struct option_type hour_type = {sizeof(unsigned), parse_hour, NULL};
static const struct option_type group_size_type = {sizeof(uint64_t), parse_group_size, NULL};
static const struct option_type probability_type = {sizeof(double), parse_probability, NULL};
static const struct option_type rate_type = {sizeof(uint64_t), parse_rate, NULL};
static const struct option_type uplink_type = {sizeof(uint64_t), parse_rate_or_none, NULL};
static const struct option_type dscp_type = {sizeof(unsigned), parse_dscp, NULL};
static const struct option_type timeout_type = {sizeof(int64_t), parse_timeout, NULL};
static const struct option_type reserve_type = {sizeof(uint64_t), parse_reserve, NULL};
static const struct option_type policy_type = {sizeof(char *), parse_policy, release_text};
static const struct option_type host_type = {sizeof(struct host_entry), parse_host, release_host};
static const struct option_type parent_type = {sizeof(struct url), parse_parent, release_url};
static const struct option_type route_type = {sizeof(struct route), parse_route, release_route};
static const struct option_type format_type = {sizeof(enum log_format), parse_log_format, NULL};

#define KEY(key, what, kind, field)                                                                \
    .name = (key), .argument = (what), .type = &(kind), .offset = offsetof(struct config, field)
#define SPACED(word) " " #word

static const struct option_spec specs[] = {
    {KEY("config", "FILE", option_text, file), .letter = 'c',
     .help = "Read this file instead of " SYSCONFDIR "/lfcache/lfcd.conf."},
    {KEY("check", NULL, option_switch, check),
     .help = "Check the configuration, start nothing and exit."},
    {KEY("print-dns", "SERVER", dialect_type, dns_dialect),
     .help = "Print dnsmasq, unbound or rpz records that steer downloads here, and exit."},
    {KEY("dns-address", "ADDR", bare_address_type, dns_addresses), .repeats = true, .splits = true,
     .help = "Where those records point; the listen addresses on port 80 unless set."},

    {KEY("listen", "ADDR:PORT", address_type, listen), .needs_restart = true, .repeats = true,
     .splits = true, .initial = "127.0.0.1:3128", .help = "Where clients reach the proxy."},
    {KEY("intercept", "ADDR:PORT", address_type, intercept), .needs_restart = true, .repeats = true,
     .splits = true, .help = "Where nftables delivers connections, by redirect or tproxy."},
    {KEY("keep-client-address", NULL, option_switch, keeps_client_address), .needs_restart = true,
     .initial = "no", .help = "Let origins see an intercepted client's address; needs tproxy."},
    {KEY("tls-relay", "ADDR:PORT", address_type, tls_relay), .needs_restart = true, .repeats = true,
     .splits = true, .help = "Where TLS for hosts under a rule is relayed untouched."},
    {KEY("tls-relay-port", "PORT", port_type, tls_relay_port), .initial = "443",
     .help = "The origins' port for tls-relay."},
    {KEY("tls-listen", "ADDR:PORT", address_type, tls_listen), .needs_restart = true,
     .repeats = true, .splits = true,
     .help = "Where lfcd serves over TLS what it serves at listen."},
    {KEY("tls-cert", "FILE", option_text, tls_certificates), .repeats = true,
     .help = "A certificate and its chain for tls-listen, in PEM form."},
    {KEY("tls-key", "FILE", option_text, tls_keys), .repeats = true,
     .help = "The key of each tls-cert, unless that file holds it."},
    {KEY("workers", "N", workers_type, workers), .needs_restart = true,
     .help = "Threads that serve clients; one per core unless set."},
    {KEY("user", "NAME", option_text, user), .needs_restart = true,
     .help = "The account to run as once the listeners are open."},

    {KEY("cache-dir", "DIR", option_text, cache_dirs), .repeats = true,
     .help = "Where files are stored; ~/.cache/lfcache unless set."},
    {KEY("disk", "'PATH SIZE'", disk_type, disks), .repeats = true,
     .help = "A cache directory with a budget of its own."},
    {KEY("cache-size", "SIZE", option_size, cache_bytes), .initial = "10G",
     .help = "The most that is stored, in all directories together."},
    {KEY("quota", "LABEL=SIZE", quota_type, quotas), .repeats = true,
     .help = "The most that a service may hold."},
    {KEY("min-size", "SIZE", option_size, min_file_bytes), .initial = "1M",
     .help = "The smallest whole file that is stored."},
    {KEY("policy", "NAME", policy_type, policy), .initial = "auto", .help = "The eviction policy."},
    {KEY("threshold", "SIZE", option_size, threshold_bytes), .initial = POLICY_DEFAULT_THRESHOLD,
     .help = "The size from which lru-threshold and lfu-threshold keep a file."},
    {KEY("day-start", "HOUR", hour_type, day_start_hour), .initial = "4",
     .help = "The local hour at which the static policy chooses and fetches its files."},
    {KEY("min-free", "SIZE", reserve_type, min_free_bytes), .initial = "auto",
     .help = "Space left free on each cache disk; auto is 1% of it, at most 1G."},
    {KEY("check-claims", NULL, option_switch, checks_claims), .initial = "yes",
     .help = "End a download whose origin names the SHA-256 of a stored file."},
    {KEY("scrub-rate", "SIZE", option_size, scrub_bytes_per_second), .initial = "8M",
     .help = "Bytes a second that are read to find damage; 0 for none."},
    {KEY("disk-timeout", "TIME", timeout_type, disk_timeout_ms), .initial = "800ms",
     .help = "How long a disk may keep clients waiting before lfcd goes on without it."},

    {KEY("group-size", "N", group_size_type, group_size), .initial = "1",
     .help = "On a miss, also fetch the N - 1 files likeliest to follow; 1 is off."},
    {KEY("group-probability", "P", probability_type, group_probability),
     .initial = GROUP_MIN_PROBABILITY, .help = "How likely a file must be to be fetched ahead."},
    {KEY("background-rate", "SIZE", rate_type, background_bytes_per_second), .initial = "32M",
     .help = "The most bytes a second for fetching ahead and for the refill of static."},

    {KEY("allow", "NETWORK", network_type, allow), .repeats = true, .splits = true,
     .initial = "127.0.0.0/8 ::1 10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 fc00::/7",
     .help = "Clients that are served."},
    {KEY("deny", "NETWORK", network_type, deny), .repeats = true, .splits = true,
     .help = "Clients that are refused although allow covers them."},
    {KEY("bypass", "NETWORK", network_type, bypass), .repeats = true, .splits = true,
     .help = "Clients whose requests are relayed and never cached."},
    {KEY("allow-destination", "NETWORK", network_type, allow_destination), .repeats = true,
     .splits = true, .help = "Origins that may be reached although the guard would refuse them."},
    {KEY("connect-port", "PORT", port_type, connect_ports), .repeats = true, .splits = true,
     .initial = "443", .help = "Ports that CONNECT may reach."},
    {KEY("host", "NAME=ADDR", host_type, hosts), .repeats = true,
     .help = "Use this address for a name; repeat it for several."},
    {KEY("resolver", "ADDR[:PORT]", resolver_type, resolvers), .repeats = true, .splits = true,
     .help = "A DNS server to ask for origins, instead of the system's."},
    {KEY("parent", "URL", parent_type, parent), .help = "Fetch everything through this proxy."},
    {KEY("uplink-rate", "SIZE", uplink_type, uplink_bytes_per_second), .initial = "0",
     .help = "The most bytes a second from origins, shared fairly among clients; 0 for no limit."},
    {KEY("source-address", "ADDR", bare_address_type, source_addresses), .repeats = true,
     .splits = true, .help = "The address from which origins are reached."},
    {KEY("dscp", "CODE", dscp_type, dscp), .initial = "0",
     .help = "The marking of packets to origins: 0 to 63, or a name such as le or af11."},

    {KEY("rules", "FILE", option_text, rule_files), .repeats = true,
     .help = "A file of lfcd.rules(5), read before the shipped rules."},
    {KEY("cache-domains", "DIR", option_text, cache_domains),
     .help = "A checkout of lancache's cache-domains lists, whose services become rules."},
    {KEY("mirror", "NAME=URL", route_type, mirrors), .repeats = true,
     .help = "Serve /NAME/... from this http, https or ftp URL. A repeated name adds a fallback."},
    {KEY("offline", NULL, option_switch, is_offline), .initial = "no",
     .help = "Never contact an origin, and serve whatever is stored."},
    {KEY("registry", "NAME=KIND:URL", registry_type, registries.list), .repeats = true,
     .help = "Mirror this registry. KIND is one of:" REGISTRY_KINDS(SPACED) "."},
    {KEY("registry-secret", "NAME=FILE", option_text, registries.secret_files), .repeats = true,
     .help = "Holds lfcd's login there; what it opens is open to every client."},
    {KEY("public-url", "URL", public_url_type, registries.public_url),
     .help = "How clients reach lfcd, for links in indexes; each request's Host unless set."},
    {KEY("ca-file", "FILE", option_text, ca_file),
     .help = "The authorities that HTTPS origins are checked against; the system's unless set."},

    {KEY("node", "NAME", option_text, peering.node), .needs_restart = true,
     .help = "This node's name in a cluster; the host name unless set."},
    {KEY("peer-listen", "ADDR:PORT", address_type, peering.listen), .needs_restart = true,
     .help = "Where other nodes reach this one."},
    {KEY("peer-secret-file", "FILE", option_text, peering.secret_file), .needs_restart = true,
     .help = "Holds the secret that all nodes share."},
    {KEY("directory", "URL", cluster_directory_type, peering.directories), .needs_restart = true,
     .repeats = true, .splits = true,
     .help = "The peer-listen address of a node that hosts the directory."},
    {KEY("directory-store", "FILE", option_text, peering.directory_store), .needs_restart = true,
     .help = "Host the directory here, in this SQLite file or at redis://ADDR:PORT."},
    {KEY("placement", "NAME", cluster_placement_type, peering.placement), .needs_restart = true,
     .help = "Which node keeps what; robinhood in a cluster unless set."},
    {KEY("forward-rate", "SIZE", option_size, peering.forward_bytes_per_second),
     .needs_restart = true, .initial = "100M",
     .help = "Bytes a second at which this node takes in what others evict."},
    {KEY("directory-timeout", "TIME", timeout_type, peering.directory_timeout_ms),
     .needs_restart = true, .initial = "200ms",
     .help = "How long a request may wait for the directory."},
    {KEY("peer-timeout", "TIME", timeout_type, peering.peer_timeout_ms), .needs_restart = true,
     .initial = "1s", .help = "How long a peer may be silent before another source is tried."},
    {KEY("peer-silence", "TIME", timeout_type, peering.silence_ms), .needs_restart = true,
     .initial = "10s", .help = "How long the directory keeps a silent node's files listed."},

    {KEY("max-connections", "N", limit_type, max_connections), .initial = "65536",
     .help = "The most connections from all clients together."},
    {KEY("max-client-connections", "N", limit_type, max_client_connections), .initial = "16384",
     .help = "The most connections from one address."},
    {KEY("client-timeout", "TIME", timeout_type, client_timeout_ms), .initial = "60s",
     .help = "How long a client may neither send nor read."},
    {KEY("connect-timeout", "TIME", timeout_type, connect_timeout_ms), .initial = "10s",
     .help = "How long an origin may take to accept a connection."},
    {KEY("origin-timeout", "TIME", timeout_type, origin_timeout_ms), .initial = "60s",
     .help = "How long an origin may be silent."},
    {KEY("stall-timeout", "TIME", timeout_type, stall_timeout_ms), .initial = "15s",
     .help = "How long a download may stall before it is resumed on a new connection."},
    {KEY("tunnel-timeout", "TIME", timeout_type, tunnel_timeout_ms), .initial = "10m",
     .help = "How long a tunnel may be idle."},
    {KEY("drain-timeout", "TIME", option_duration, drain_timeout_ms), .initial = "10s",
     .help = "How long transfers may go on after SIGTERM."},
    {KEY("fill-grace", "TIME", option_duration, fill_grace_ms), .initial = "2s",
     .help = "How long a download goes on once nobody is reading it."},

    {KEY("access-log", "FILE", option_text, access_log),
     .help = "Log each request to this file, to standard output for -, or to syslog:."},
    {KEY("log-format", "FORMAT", format_type, log_format), .initial = "json",
     .help = "json, squid or lancache."},
    {KEY("log-clients", "HOW", option_masking, log_clients), .initial = "full",
     .help = "How the access log shows clients: full, subnet, hash or off."},
    {KEY("log-queries", NULL, option_switch, log_queries), .initial = "no",
     .help = "Log query values as they are, instead of their hashes."},
    {KEY("admin-socket", "PATH", option_text, admin_socket), .needs_restart = true,
     .help = "Where lfcctl connects; admin.sock in the first cache directory unless set."},
    {KEY("status-listen", "ADDR:PORT", address_type, status_listen), .needs_restart = true,
     .repeats = true, .splits = true, .help = "Where the status page and /metrics are served."},
    {KEY("status-allow", "NETWORK", network_type, status_allow), .repeats = true, .splits = true,
     .help = "Who may see the status page and /metrics; as allow unless set."},
    {KEY("status-clients", "HOW", option_masking, status_clients), .initial = "off",
     .help = "How the status page shows clients: full, subnet, hash or off."},
};

const struct option_table lfcd_options = {
    .usage = "lfcd [-c FILE] [--KEY VALUE]... [--check]",
    .summary = "A caching HTTP proxy for large files. Each flag is also a key of lfcd.conf(5).",
    .specs = specs,
    .count = ARRAY_LENGTH(specs),
};

bool options_is_listener(const struct option_spec *spec)
{
    return spec->type == &address_type;
}
