#include "modules/modules.h"

/* clang-format off */
const struct module *const all_modules[] = {
    &lancache_module,
    &intercept_module,
    &tls_relay_module,
    &connected_cache_module,
    &web_seed_module,
    &mirror_module,
    &registry_module,
    &apt_cacher_module,
    &steering_module,
    &revalidation_module,
    &prefetch_module,
    &rekey_module,
    NULL,
};
/* clang-format on */
