#include "modules/modules.h"

/* clang-format off */
const struct module *const all_modules[] = {
    &intercept_module,
    &tls_relay_module,
    &mirror_module,
    &steering_module,
    &revalidation_module,
    &prefetch_module,
    NULL,
};
/* clang-format on */
