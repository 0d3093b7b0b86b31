#include "upstream/egress.h"

#include <errno.h>

enum { ECN_BITS = 2 }; /* below the DSCP */

static int family_of(int fd)
{
    int family = AF_UNSPEC;

    getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &family, &(socklen_t){sizeof family});
    return family;
}

void egress_mark(const struct config *config, int fd)
{
    int class = (int)config->dscp << ECN_BITS;

    if (class && family_of(fd) == AF_INET6)
        setsockopt(fd, IPPROTO_IPV6, IPV6_TCLASS, &class, sizeof class);
    else if (class)
        setsockopt(fd, IPPROTO_IP, IP_TOS, &class, sizeof class);
}

static const struct address *choose_source(const struct option_list *sources, int family,
                                           const struct address *client)
{
    const struct address *items = sources->items;
    size_t choices = 0, count, sum = 0;
    const uint8_t *host = address_bytes(client, &count);

    for (size_t i = 0; i < sources->count; i++)
        choices += items[i].any.sa_family == family;
    if (!choices)
        return NULL;
    while (count > 0)
        sum += host[--count];
    for (size_t skipped = sum % choices;; items++)
        if (items->any.sa_family == family && skipped-- == 0)
            return items;
}

int egress_bind(const struct config *config, int fd, const struct address *client,
                struct error *err)
{
    const struct option_list *sources = &config->source_addresses;
    const struct address *source =
        sources->count ? choose_source(sources, family_of(fd), client) : NULL;

    if (!source)
        return 0;
    /* The port is chosen on connecting, and so can serve again for another origin. */
    setsockopt(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, &(int){1}, sizeof(int));
    if (bind(fd, &source->any, address_length(source)) < 0)
        return error_sys(err, errno, "source-address %s", address_format_host(source).text);
    return 0;
}
