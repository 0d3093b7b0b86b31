/* IP addresses and networks. An IPv4-mapped IPv6 address is always held as plain IPv4, so that one
 * host has one spelling. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <sys/socket.h>

#include "base/error.h"

struct address {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    };
};

struct network {
    struct address base;
    unsigned prefix_bits;
};

struct address_text {
    char text[INET6_ADDRSTRLEN + sizeof "[]:65535"];
};

/* `bytes` holds 4 or 16 bytes in network order, as `family` says. */
struct address address_from_bytes(int family, const void *bytes, uint16_t port);
struct address address_from_sockaddr(const struct sockaddr *sockaddr);

/* A numeric host, IPv6 with or without brackets. The port becomes 0. */
bool address_parse_host(const char *text, struct address *address);

/* "ADDR:PORT", with IPv6 in brackets. ADDR may be "localhost", or "*" for every address. */
int address_parse(const char *text, struct address *address, struct error *err);

/* "ADDR:PORT" with IPv6 in brackets, and the bare host. Use within one expression. */
struct address_text address_format(const struct address *address);
struct address_text address_format_host(const struct address *address);

/* False for one that is all zeros. */
static inline bool address_is_set(const struct address *address)
{
    return address->any.sa_family != AF_UNSPEC;
}

socklen_t address_length(const struct address *address);
uint16_t address_port(const struct address *address);
void address_set_port(struct address *address, uint16_t port);

/* The host's 4 or 16 bytes. */
const uint8_t *address_bytes(const struct address *address, size_t *count);

/* Of the host, as table_hash() gives it. */
uint64_t address_hash(const struct address *address);

bool address_same_host(const struct address *a, const struct address *b);
bool address_is_loopback(const struct address *address);
bool address_is_unspecified(const struct address *address);

/* "ADDR/BITS", or one address. */
int network_parse(const char *text, struct network *network, struct error *err);
bool network_contains(const struct network *network, const struct address *address);

/* The network that holds the address, with the prefix length that is given for its family. */
struct network network_around(const struct address *address, unsigned v4_bits, unsigned v6_bits);

/* "ADDR/BITS". Use within one expression. */
struct address_text network_format(const struct network *network);
