#include "net/guard.h"

#include <string.h>
#include <unistd.h>

#include "base/clock.h"

enum { LOCALITIES_KEPT = 64, LOCALITY_KEPT_MS = 1000 };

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

/* The route to an address of this machine starts at that address. Nothing is sent. Fails without a
 * descriptor to spare. */
static int find_out_if_local(const struct address *address, bool *is_local)
{
    struct address target = *address, source = {0};
    socklen_t length = sizeof source;
    int fd = socket(address->any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -1;
    address_set_port(&target, 9);
    *is_local = connect(fd, &target.any, address_length(&target)) == 0 &&
                getsockname(fd, &source.any, &length) == 0 && address_same_host(&source, address);
    close(fd);
    return 0;
}

bool guard_is_local(const struct address *address)
{
    static _Thread_local struct locality {
        struct address address;
        int64_t expires_ms;
        bool is_local;
    } recent[LOCALITIES_KEPT];

    if (address_is_loopback(address))
        return true;
    struct locality *known = &recent[address_hash(address) % LOCALITIES_KEPT];
    int64_t now_ms = clock_monotonic_ms();

    if (known->expires_ms <= now_ms || !address_same_host(&known->address, address)) {
        if (find_out_if_local(address, &known->is_local) < 0)
            return false;
        known->address = *address;
        known->expires_ms = now_ms + LOCALITY_KEPT_MS;
    }
    return known->is_local;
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

const char *guard_objection_to_server(const struct config *config, const struct address *client,
                                      const struct address *server)
{
    if (networks_contain(&config->allow_destination, server))
        return NULL;
    if (address_is_loopback(server))
        return address_is_loopback(client) ? NULL : "a loopback address";
    return special_use(server);
}

const char *guard_objection(const struct guard *guard, const struct config *config,
                            const struct address *client, const struct address *destination)
{
    if (guard_is_own_listener(guard, config, destination))
        return "one of lfcd's own listeners, which would be a loop";
    return guard_objection_to_server(config, client, destination);
}
