#include "net/guard.h"

#include <string.h>
#include <unistd.h>

static const char *special_use(const struct address *address)
{
    static const uint8_t metadata_v6[16] = {0xfd, 0, 0x0e, 0xc2, [14] = 2, 0x54};
    size_t count;
    const uint8_t *bytes = address_bytes(address, &count);
    bool is_v4 = count == 4;

    if (is_v4 ? bytes[0] == 0 : address_is_unspecified(address))
        return "an unspecified address";
    if (is_v4 ? bytes[0] == 169 && bytes[1] == 254 : IN6_IS_ADDR_LINKLOCAL(&address->v6.sin6_addr))
        return "a link-local address";
    if (is_v4 ? bytes[0] >= 224 : bytes[0] == 0xff)
        return "a multicast or reserved address";
    if (!is_v4 && memcmp(bytes, metadata_v6, sizeof metadata_v6) == 0)
        return "a cloud's metadata address";
    return NULL;
}

/* The route to an address of this machine starts at that address. Nothing is sent. */
bool guard_is_local(const struct address *address)
{
    struct address target = *address, source = {0};
    socklen_t length = sizeof source;

    if (address_is_loopback(address))
        return true;
    int fd = socket(address->any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    address_set_port(&target, 9);
    bool is_routed = connect(fd, &target.any, address_length(&target)) == 0 &&
                     getsockname(fd, &source.any, &length) == 0;
    close(fd);
    return is_routed && address_same_host(&source, address);
}

static bool reaches(const struct address *destination, const struct address *listening)
{
    if (address_port(destination) != address_port(listening))
        return false;
    if (address_is_unspecified(destination) || address_same_host(destination, listening))
        return true;
    return address_is_unspecified(listening) && guard_is_local(destination);
}

bool guard_is_own_listener(const struct guard *guard, const struct config *config,
                           const struct address *destination)
{
    const struct address *status_pages = config->status_listen.items;

    for (size_t i = 0; i < guard->listener_count; i++)
        if (reaches(destination, &guard->listeners[i]))
            return true;
    for (size_t i = 0; i < config->status_listen.count; i++)
        if (reaches(destination, &status_pages[i]))
            return true;
    return false;
}

const char *guard_objection(const struct guard *guard, const struct config *config,
                            const struct address *client, const struct address *destination)
{
    if (guard_is_own_listener(guard, config, destination))
        return "one of lfcd's own listeners, which would be a loop";
    if (networks_contain(&config->allow_destination, destination))
        return NULL;
    if (address_is_loopback(destination))
        return address_is_loopback(client) ? NULL : "a loopback address";
    return special_use(destination);
}
