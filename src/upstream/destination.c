#include "upstream/destination.h"

#include "net/guard.h"
#include "upstream/health.h"

static bool uses_parent(const struct config *config, const struct fetch_plan *plan)
{
    return config->parent.text && !address_is_set(&plan->destination);
}

bool destination_resolve(const struct upstream *upstream, const struct config *config,
                         const struct fetch_plan *plan, struct resolution *resolution)
{
    if (address_is_set(&plan->destination))
        resolution->addresses = (struct addresses){{plan->destination}, 1};
    else if (uses_parent(config,
                         plan)) /* it resolves names; the guard sees what needs no look-up */
        resolver_knows(config, plan->url.host, &resolution->addresses);
    else
        return resolver_ask(upstream->resolver, config, plan->url.host, resolution);
    return true;
}

/* A client's address can be kept only towards one of its own family. */
static void prefer_family(struct addresses *addresses, int family)
{
    size_t kept = 0;

    for (size_t i = 0; i < addresses->count; i++)
        if (addresses->items[i].any.sa_family == family)
            addresses->items[kept++] = addresses->items[i];
    if (kept)
        addresses->count = kept;
}

enum destination_verdict destination_choose(const struct upstream *upstream,
                                            const struct config *config,
                                            const struct fetch_plan *plan,
                                            struct resolution *resolution, struct error *err)
{
    struct addresses *chosen = &resolution->addresses, found = *chosen, doubtful = {0};
    const char *objection = NULL;

    chosen->count = 0;
    for (struct address *address = found.items; address < found.items + found.count; address++) {
        if (!address_port(address))
            address_set_port(address, plan->url.port);
        const char *wrong = guard_objection(upstream->guard, config, &plan->client, address);
        if (wrong)
            objection = wrong;
        else if (found.count > 1 &&
                 health_has_failed(upstream->health, health_name_address(address)))
            doubtful.items[doubtful.count++] = *address;
        else
            chosen->items[chosen->count++] = *address;
    }
    for (size_t i = 0; i < doubtful.count; i++)
        chosen->items[chosen->count++] = doubtful.items[i];
    if (plan->poses_as_client)
        prefer_family(chosen, plan->client.any.sa_family);

    if (objection && !chosen->count) {
        bool is_lfcd = guard_is_own_listener(upstream->guard, config, &found.items[0]);

        error_set(err, "the destination %s is %s; see %s in lfcd.conf(5)", plan->url.host,
                  objection, is_lfcd ? "resolver" : "allow-destination");
        return is_lfcd ? DESTINATION_IS_LFCD : DESTINATION_FORBIDDEN;
    }
    if (uses_parent(config, plan)) {
        chosen->count = 0;
        return DESTINATION_PARENT;
    }
    if (chosen->count)
        return DESTINATION_DIRECT;
    error_set(err, "cannot resolve %s: %s", plan->url.host, resolution->failure);
    return DESTINATION_UNKNOWN;
}
