/* Go's module proxy. Its checksum database, under sumdb/, is asked of the same upstream. */
#include "modules/registry/kind.h"

const struct kind go_kind = {
    .name = "go",
    .fixed_paths = (const char *const[]){"*/@v/v[0-9]*.[0-9]*.[0-9]*.info", "*/@v/v*.mod",
                                         "*/@v/v*.zip", "sumdb/*/tile/*", NULL},
    .settings = (const struct client_setting[]){{"go", "go env -w GOPROXY={url}\n"}, {0}},
};
