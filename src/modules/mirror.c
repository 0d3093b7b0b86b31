/* Mirror routes: a request for /NAME/REST stands for one for URL/REST. Each further route of the
 * same name is a fallback. */
#include <string.h>

#include "base/alloc.h"
#include "modules/modules.h"
#include "rules/route.h"

static bool is_download(const struct request *request)
{
    return (request->is_get || request->is_head) && !request->has_body;
}

static void add_fallbacks(struct transaction *transaction, const struct route *first,
                          const char *target)
{
    const struct option_list *routes = &transaction->config->mirrors;
    const struct route *end = (const struct route *)routes->items + routes->count;
    struct error ignored;
    struct url url;

    for (const struct route *route = first + 1; route < end; route++)
        if (strcmp(route->name, first->name) == 0 && route_map(route, target, &url, &ignored) == 0)
            fallbacks_add(&transaction->fallbacks, url);
}

static enum hook_result route_by_name(struct transaction *transaction)
{
    const struct config *config = transaction->config;
    const struct request *request = &transaction->request;
    const struct route *route =
        route_find(config->mirrors.items, config->mirrors.count, request->url.target);
    struct error err;
    struct url url;

    /* A steered host's own paths come first. */
    if (!route || (!transaction->is_for_lfcd && rules_match_listed(config->rules, &request->url)))
        return HOOK_PASS;
    transaction->service = route->name;
    if (route->base.userinfo && !request->is_get && !request->is_head) {
        transaction_fail(transaction, 403,
                         "mirror %s uses its login only for GET and HEAD; send other requests to "
                         "the origin itself",
                         route->name);
    } else if (route_map(route, request->url.target, &url, &err) < 0) {
        transaction_fail(transaction, 400, "%s", err.text);
    } else {
        if (is_download(request))
            add_fallbacks(transaction, route, request->url.target);
        transaction_mirror(transaction, url);
    }
    return HOOK_DONE;
}

/* A file under a route that is fetched ahead is fetched as the route would: through redirects, and
 * with the operator's login. */
static enum hook_result route_by_origin(struct transaction *transaction)
{
    const struct route *routes = transaction->config->mirrors.items;
    struct url *url = &transaction->request.url;

    for (size_t i = 0; i < transaction->config->mirrors.count; i++) {
        const struct url *base = &routes[i].base;
        size_t length = strlen(base->text);

        if (strncmp(url->text, base->text, length) != 0 ||
            (base->text[length - 1] != '/' && url->text[length] != '/'))
            continue;
        if (base->userinfo)
            url->userinfo = xstrdup(base->userinfo);
        transaction->service = routes[i].name;
        transaction->is_mirrored = true;
        return HOOK_DONE;
    }
    return HOOK_PASS;
}

static enum hook_result route(struct transaction *transaction)
{
    if (transaction_addresses_lfcd(transaction))
        return route_by_name(transaction);
    if (transaction_can_wait(transaction) && !transaction->request.url.userinfo)
        return route_by_origin(transaction);
    return HOOK_PASS;
}

/* Mirrors update at different moments, so one may lack what another's index lists. */
static enum hook_result upstream_response(struct transaction *transaction, struct fetch *fetch)
{
    return fetch->response.status == 404 &&
                   fallbacks_doubt_absence(&transaction->fallbacks, &transaction->request.url,
                                           transaction->upstream->health)
               ? HOOK_RETRY
               : HOOK_PASS;
}

const struct module mirror_module = {.route = route, .upstream_response = upstream_response};
