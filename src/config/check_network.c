#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "config/check.h"
#include "config/options.h"

struct listening {
    const char *key;
    const struct address *address;
};

struct listenings {
    struct listening *items;
    size_t count, capacity;
};

static struct listenings listenings_of(const struct config *config)
{
    struct listenings all = {0};

    for (size_t i = 0; i < lfcd_options.count; i++) {
        const struct option_spec *spec = &lfcd_options.specs[i];
        struct option_list values = options_values(spec, config);
        const struct address *addresses = values.items;

        for (size_t k = 0; options_is_listener(spec) && k < values.count; k++) {
            if (!address_is_set(&addresses[k]))
                continue;
            all.items = xgrow(all.items, &all.capacity, all.count + 1, sizeof *all.items);
            all.items[all.count++] = (struct listening){spec->name, &addresses[k]};
        }
    }
    return all;
}

/* Whether a socket that is bound to `bound` gets the connections to `host`. */
static bool takes(const struct address *bound, const struct address *host)
{
    if (!address_is_unspecified(bound))
        return address_same_host(bound, host);
    return bound->any.sa_family == AF_INET6 || host->any.sa_family == AF_INET;
}

static bool collide(const struct address *a, const struct address *b)
{
    return address_port(a) && address_port(a) == address_port(b) && (takes(a, b) || takes(b, a));
}

/* Returns 0 or an errno value. The socket never listens, so it takes no one's connection. */
static int try_binding(const struct address *address)
{
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return errno;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));

    int failure = bind(fd, &address->any, address_length(address)) < 0 ? errno : 0;
    close(fd);
    return failure;
}

static bool intercepts(const struct listening *listening)
{
    return strcmp(listening->key, "intercept") == 0;
}

static void check_binding(const struct config *config, const struct listening *listening,
                          struct findings *findings)
{
    const char *key = listening->key;
    struct address_text place = address_format(listening->address);
    int failure = try_binding(listening->address);

    /* A transparent socket may have any address. */
    if (failure == EADDRNOTAVAIL)
        (intercepts(listening) ? findings_warn : findings_error)(
            findings, "%s %s: this host has no such address; use one of its own, or * for all", key,
            place.text);
    else if (failure == EACCES)
        findings_warn(findings, "%s %s: that port needs root or CAP_NET_BIND_SERVICE", key,
                      place.text);
    else if (failure && failure != EADDRINUSE)
        findings_error(findings, "%s %s: %s", key, place.text, strerror(failure));
    else if (failure && access(config->admin_socket, F_OK) < 0 && errno == ENOENT)
        findings_warn(findings,
                      "%s %s is in use, and not by an lfcd with this cache; stop the program that "
                      "\"ss -ltnp\" shows there, or choose another port",
                      key, place.text);
}

static void check_listeners(const struct config *config, const struct listenings *all,
                            struct findings *findings)
{
    for (const struct listening *one = all->items; one < all->items + all->count; one++) {
        check_binding(config, one, findings);
        for (const struct listening *other = all->items; other < one; other++)
            if (collide(one->address, other->address))
                findings_error(findings, "%s %s and %s %s use the same port; change or remove one",
                               other->key, address_format(other->address).text, one->key,
                               address_format(one->address).text);
    }
}

static bool serves_clients_at(const struct listenings *all, const struct address *host)
{
    for (const struct listening *one = all->items; one < all->items + all->count; one++)
        if (strcmp(one->key, "status-listen") != 0 && strcmp(one->key, "peer-listen") != 0 &&
            (intercepts(one) || takes(one->address, host)))
            return true;
    return false;
}

/* Allowing only a part of a network is a choice, and not an oversight. */
static bool allows_any_of(const struct config *config, const struct network *network)
{
    const struct network *allowed = config->allow.items;

    for (size_t i = 0; i < config->allow.count; i++)
        if (network_contains(network, &allowed[i].base))
            return true;
    return networks_contain(&config->allow, &network->base);
}

static bool is_link_local(const struct address *address)
{
    return address->any.sa_family == AF_INET6 ? IN6_IS_ADDR_LINKLOCAL(&address->v6.sin6_addr)
                                              : ntohl(address->v4.sin_addr.s_addr) >> 16 == 0xa9fe;
}

static unsigned prefix_bits_of(const struct sockaddr *netmask)
{
    struct address mask = address_from_sockaddr(netmask);
    unsigned bits = 0;
    size_t count;

    for (const uint8_t *bytes = address_bytes(&mask, &count); count > 0; count--)
        bits += (unsigned)__builtin_popcount(*bytes++);
    return bits;
}

static void check_interface(const struct config *config, const struct listenings *all,
                            const struct ifaddrs *interface, struct findings *findings)
{
    struct address host = address_from_sockaddr(interface->ifa_addr);
    unsigned bits = prefix_bits_of(interface->ifa_netmask);
    struct network network = network_around(&host, MIN(bits, 32), bits);

    if (!address_is_loopback(&host) && !is_link_local(&host) && serves_clients_at(all, &host) &&
        !allows_any_of(config, &network))
        findings_warn(findings,
                      "allow does not cover %s, this host's network on %s; add it if you have "
                      "clients there",
                      network_format(&network).text, interface->ifa_name);
}

static void check_own_networks(const struct config *config, const struct listenings *all,
                               struct findings *findings)
{
    struct ifaddrs *interfaces;

    if (getifaddrs(&interfaces) < 0)
        return;
    for (const struct ifaddrs *each = interfaces; each; each = each->ifa_next)
        if (each->ifa_addr && each->ifa_netmask && each->ifa_flags & IFF_UP &&
            (each->ifa_addr->sa_family == AF_INET || each->ifa_addr->sa_family == AF_INET6))
            check_interface(config, all, each, findings);
    freeifaddrs(interfaces);
}

static void check_allow(const struct config *config, struct findings *findings)
{
    const struct network *allowed = config->allow.items;
    struct address loopback;

    address_parse_host("127.0.0.1", &loopback);
    if (!networks_contain(&config->allow, &loopback))
        findings_warn(findings, "allow replaces the default, so this host's own requests over "
                                "loopback are refused; add 127.0.0.0/8 ::1 to serve them");
    for (size_t i = 0; i < config->allow.count; i++)
        if (allowed[i].prefix_bits == 0)
            findings_warn(findings,
                          "allow %s makes an open proxy, unless a firewall guards the listeners",
                          network_format(&allowed[i]).text);
}

static void check_source_addresses(const struct config *config, struct findings *findings)
{
    const struct address *sources = config->source_addresses.items;

    for (size_t i = 0; i < config->source_addresses.count; i++)
        if (try_binding(&sources[i]))
            findings_error(findings, "source-address %s: this host has no such address",
                           address_format_host(&sources[i]).text);
}

void config_check_network(const struct config *config, struct findings *findings)
{
    struct listenings all = listenings_of(config);

    check_listeners(config, &all, findings);
    check_source_addresses(config, findings);
    check_allow(config, findings);
    check_own_networks(config, &all, findings);
    free(all.items);
}
