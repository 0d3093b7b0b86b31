/* The placements by name. Those without a forwarder are wholly described by their row; they and the
 * c-lru family are from Anderson, Hoover and Li, "New Algorithms for File System Cooperative
 * Caching". */
#include "policies/placement/forwarder.h"

#include <strings.h>

#include "base/suggest.h"

#define COPIES .cooperates = true, .keeps_copy = true

const struct placement_kind placement_kinds[] = {
    {.name = "none"},
    {.name = "d-lru", COPIES},
    {.name = "c-lru-l", COPIES, .copy_is_weak = true, .needs_lru = true},
    {.name = "c-lru-r", COPIES, .supplier_demotes = true},
    {.name = "c-lru-lr", COPIES, .copy_is_weak = true, .supplier_demotes = true, .needs_lru = true},
    {.name = "one-copy", .cooperates = true},
    {.name = "n-chance", COPIES, .forwarder = &n_chance_forwarder},
    {.name = "robinhood", COPIES, .replaces_richest = true, .forwarder = &robinhood_forwarder},
    {.name = "lac", COPIES, .needs_lru = true, .forwarder = &lac_forwarder},
    {.name = "hint",
     COPIES,
     .needs_lru = true,
     .simulated_only = true,
     .forwarder = &hint_forwarder},
    {.name = "gms", COPIES, .needs_lru = true, .simulated_only = true, .forwarder = &gms_forwarder},
    {.name = "c-lru-r+n-chance",
     COPIES,
     .supplier_demotes = true,
     .simulated_only = true,
     .forwarder = &n_chance_forwarder},
    {.name = "c-lru-r+robinhood",
     COPIES,
     .supplier_demotes = true,
     .simulated_only = true,
     .replaces_richest = true,
     .forwarder = &robinhood_forwarder},
};

const size_t placement_kind_count = ARRAY_LENGTH(placement_kinds);

const struct placement_kind *placement_find(const char *name, bool simulated, struct error *err)
{
    struct suggestion suggestion = {.typed = name};

    for (size_t i = 0; i < placement_kind_count; i++) {
        const struct placement_kind *kind = &placement_kinds[i];
        bool usable = simulated || !kind->simulated_only;

        if (strcasecmp(kind->name, name) == 0) {
            if (usable)
                return kind;
            error_set(err,
                      "the placement \"%s\" exists only in lfcsim; lfcd.conf(5) lists those that "
                      "lfcd runs",
                      name);
            return NULL;
        }
        if (usable)
            suggestion_offer(&suggestion, kind->name);
    }
    error_set(err, "unknown placement \"%s\"; %s", name,
              suggestion_remedy(&suggestion, "lfcsim(1) lists the placements"));
    return NULL;
}

const char *placement_policy(const struct placement_kind *kind, const char *policy,
                             struct error *err)
{
    if (kind->supplier_demotes && strcasecmp(policy, "static") == 0) {
        error_set(err,
                  "the placement %s chooses what to evict, and the policy static evicts nothing; "
                  "change one of them",
                  kind->name);
        return NULL;
    }
    if (!kind->needs_lru)
        return policy;
    if (strcasecmp(policy, "lru") == 0 || strcasecmp(policy, "auto") == 0)
        return "lru";
    error_set(err,
              "the placement %s is defined on the LRU order, so it needs the policy lru, not %s",
              kind->name, policy);
    return NULL;
}
