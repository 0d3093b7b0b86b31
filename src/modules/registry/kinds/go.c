/* Go's module proxy, and the checksum database that it offers under sumdb/. */
#include <string.h>

#include "base/alloc.h"
#include "modules/registry/kind.h"

#define PUBLIC_DATABASE "sumdb/sum.golang.org/"

/* The public proxy leaves its database to a host of its own, whose `latest` shows that it works. */
static char *place(const struct url *upstream, const struct resource *resource)
{
    if (strcmp(upstream->host, "proxy.golang.org") != 0 ||
        !path_matches(resource->path, PUBLIC_DATABASE "*"))
        return NULL;

    const char *rest = resource->path + strlen(PUBLIC_DATABASE);
    return xasprintf("https://sum.golang.org/%s", strcmp(rest, "supported") == 0 ? "latest" : rest);
}

const struct kind go_kind = {
    .fixed_paths = (const char *const[]){"*/@v/v[0-9]*.[0-9]*.[0-9]*.info", "*/@v/v*.mod",
                                         "*/@v/v*.zip", "sumdb/*/tile/*", NULL},
    .place = place,
    .settings = (const struct client_setting[]){{"go", "go env -w GOPROXY={url}\n"}, {0}},
};
