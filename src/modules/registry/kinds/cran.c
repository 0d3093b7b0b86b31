/* CRAN. Nothing is fixed: packages are rebuilt under the same name. */
#include "modules/registry/kind.h"

const struct kind cran_kind = {
    .settings =
        (const struct client_setting[]){
            {"R, in ~/.Rprofile", "options(repos = c(CRAN = \"{url}\"))\n"},
            {0},
        },
};
