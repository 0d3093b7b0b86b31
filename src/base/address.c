#include "base/address.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#include "base/size.h"
#include "base/table.h"

static bool is_v4(const struct address *address)
{
    return address->any.sa_family == AF_INET;
}

struct address address_from_bytes(int family, const void *bytes, uint16_t port)
{
    static const uint8_t mapped_prefix[12] = {[10] = 0xff, [11] = 0xff};
    struct address address;

    memset(&address, 0, sizeof address);
    if (family == AF_INET6 && memcmp(bytes, mapped_prefix, sizeof mapped_prefix) == 0) {
        family = AF_INET;
        bytes = (const uint8_t *)bytes + sizeof mapped_prefix;
    }
    address.any.sa_family = (sa_family_t)family;
    if (family == AF_INET)
        memcpy(&address.v4.sin_addr, bytes, sizeof address.v4.sin_addr);
    else
        memcpy(&address.v6.sin6_addr, bytes, sizeof address.v6.sin6_addr);
    address_set_port(&address, port);
    return address;
}

struct address address_from_sockaddr(const struct sockaddr *sockaddr)
{
    const struct sockaddr_in *v4 = (const void *)sockaddr;
    const struct sockaddr_in6 *v6 = (const void *)sockaddr;

    if (sockaddr->sa_family == AF_INET)
        return address_from_bytes(AF_INET, &v4->sin_addr, ntohs(v4->sin_port));
    return address_from_bytes(AF_INET6, &v6->sin6_addr, ntohs(v6->sin6_port));
}

static bool parse_host(const char *text, size_t length, struct address *address)
{
    char host[INET6_ADDRSTRLEN];
    uint8_t bytes[16];

    if (length > 2 && text[0] == '[' && text[length - 1] == ']') {
        text++;
        length -= 2;
    }
    if (length >= sizeof host)
        return false;
    memcpy(host, text, length);
    host[length] = '\0';
    int family = strchr(host, ':') ? AF_INET6 : AF_INET;
    if (inet_pton(family, host, bytes) != 1)
        return false;
    *address = address_from_bytes(family, bytes, 0);
    return true;
}

bool address_parse_host(const char *text, struct address *address)
{
    return parse_host(text, strlen(text), address);
}

int address_parse(const char *text, struct address *address, struct error *err)
{
    const char *colon = strrchr(text, ':');
    uint64_t port;

    if (!colon || !number_parse(colon + 1, &port) || port > UINT16_MAX)
        return error_set(err, "\"%s\" is not ADDR:PORT, such as 127.0.0.1:3128", text);
    if (strncasecmp(text, "localhost:", strlen("localhost:")) == 0)
        address_parse_host("127.0.0.1", address);
    else if (colon == text || (colon == text + 1 && *text == '*'))
        address_parse_host("::", address);
    else if (!parse_host(text, (size_t)(colon - text), address))
        return error_set(err, "\"%s\" does not begin with an IP address", text);
    else if (!is_v4(address) && *text != '[')
        return error_set(err, "\"%s\" needs brackets around the address, as in [::1]:3128", text);
    address_set_port(address, (uint16_t)port);
    return 0;
}

struct address_text address_format_host(const struct address *address)
{
    struct address_text result = {""};
    size_t count;

    inet_ntop(address->any.sa_family, address_bytes(address, &count), result.text,
              sizeof result.text);
    return result;
}

struct address_text address_format(const struct address *address)
{
    struct address_text result;

    snprintf(result.text, sizeof result.text, is_v4(address) ? "%.45s:%u" : "[%.45s]:%u",
             address_format_host(address).text, address_port(address));
    return result;
}

socklen_t address_length(const struct address *address)
{
    return is_v4(address) ? sizeof address->v4 : sizeof address->v6;
}

uint16_t address_port(const struct address *address)
{
    return ntohs(is_v4(address) ? address->v4.sin_port : address->v6.sin6_port);
}

void address_set_port(struct address *address, uint16_t port)
{
    if (is_v4(address))
        address->v4.sin_port = htons(port);
    else
        address->v6.sin6_port = htons(port);
}

const uint8_t *address_bytes(const struct address *address, size_t *count)
{
    *count = is_v4(address) ? 4 : 16;
    return is_v4(address) ? (const uint8_t *)&address->v4.sin_addr : address->v6.sin6_addr.s6_addr;
}

uint64_t address_hash(const struct address *address)
{
    size_t count;
    const uint8_t *bytes = address_bytes(address, &count);

    return table_hash(bytes, count);
}

bool address_same_host(const struct address *a, const struct address *b)
{
    return network_contains(&(struct network){*a, is_v4(a) ? 32 : 128}, b);
}

bool address_is_loopback(const struct address *address)
{
    if (is_v4(address))
        return ntohl(address->v4.sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
    return IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
}

bool address_is_unspecified(const struct address *address)
{
    if (is_v4(address))
        return address->v4.sin_addr.s_addr == INADDR_ANY;
    return IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr);
}

int network_parse(const char *text, struct network *network, struct error *err)
{
    const char *slash = strchrnul(text, '/');

    if (!parse_host(text, (size_t)(slash - text), &network->base))
        return error_set(err, "\"%s\" is not a network such as 192.0.2.0/24", text);
    uint64_t most = is_v4(&network->base) ? 32 : 128, bits = most;
    if (*slash && (!number_parse(slash + 1, &bits) || bits > most))
        return error_set(err, "\"%s\" needs a prefix length from 0 to %u", text, (unsigned)most);
    network->prefix_bits = (unsigned)bits;
    return 0;
}

bool network_contains(const struct network *network, const struct address *address)
{
    size_t count, whole = network->prefix_bits / 8;
    unsigned rest = network->prefix_bits % 8;

    if (network->base.any.sa_family != address->any.sa_family)
        return false;
    const uint8_t *base = address_bytes(&network->base, &count);
    const uint8_t *host = address_bytes(address, &count);
    return memcmp(base, host, whole) == 0 &&
           (!rest || (base[whole] ^ host[whole]) >> (8 - rest) == 0);
}

struct network network_around(const struct address *address, unsigned v4_bits, unsigned v6_bits)
{
    unsigned bits = is_v4(address) ? v4_bits : v6_bits;
    uint8_t base[16] = {0};
    size_t count;
    const uint8_t *host = address_bytes(address, &count);

    memcpy(base, host, bits / 8);
    if (bits % 8)
        base[bits / 8] = host[bits / 8] & (uint8_t)(0xff00 >> bits % 8);
    return (struct network){address_from_bytes(address->any.sa_family, base, 0), bits};
}

struct address_text network_format(const struct network *network)
{
    struct address_text result;

    snprintf(result.text, sizeof result.text, "%.45s/%u", address_format_host(&network->base).text,
             (uint8_t)network->prefix_bits);
    return result;
}
