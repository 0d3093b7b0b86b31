#pragma once

#include "proxy/module.h"

extern const struct module intercept_module, tls_relay_module, mirror_module, steering_module,
    registry_module, revalidation_module, prefetch_module;
extern const struct module apt_cacher_module, connected_cache_module, lancache_module, rekey_module,
    web_seed_module;

/* In the order in which they are asked. Ends with NULL. */
extern const struct module *const all_modules[];
