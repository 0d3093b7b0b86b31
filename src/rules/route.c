#include "rules/route.h"

#include <string.h>

#include "base/alloc.h"
#include "http/path.h"

static int check_route(const struct route *route, struct error *err)
{
    if (!path_is_plain_name(route->name))
        return error_set(err, "a name is made of letters, digits, \"-\", \"_\" and \".\"");
    if (strchr(route->base.target, '?') || path_may_climb(slice_of(route->base.target)))
        return error_set(err, "the URL may have neither a query nor \"..\"");
    return 0;
}

int route_parse(const char *text, struct route *route, struct error *err)
{
    const char *equals = strchr(text, '=');

    *route = (struct route){0};
    if (!equals)
        return error_set(err, "a route is NAME=URL, as in linux=https://example.org/linux");

    struct slice name = slice_trim((struct slice){text, (size_t)(equals - text)});
    route->name = xstrndup(name.text, name.length);
    if (url_parse(equals + 1 + strspn(equals + 1, " \t"), &route->base, err) == 0 &&
        check_route(route, err) == 0)
        return 0;
    error_wrap(err, "route \"%.80s\"", route->name);
    route_free(route);
    return -1;
}

void route_free(struct route *route)
{
    free(route->name);
    route->name = NULL;
    url_free(&route->base);
}

const struct route *route_find(const struct route *routes, size_t count, const char *target)
{
    if (*target++ != '/')
        return NULL;

    size_t length = strcspn(target, "/?");
    for (size_t i = 0; i < count; i++)
        if (strncmp(routes[i].name, target, length) == 0 && !routes[i].name[length])
            return &routes[i];
    return NULL;
}

int route_map(const struct route *route, const char *target, struct url *url, struct error *err)
{
    const struct url *base = &route->base;
    const char *rest = target + strlen("/") + strlen(route->name);
    size_t base_length = strlen(base->text);

    *url = (struct url){0};
    if (path_may_climb(path_of_target(rest)))
        return error_set(err, "the path may lead out of route %s", route->name);
    /* To an FTP server, a second slash at the start means its root rather than the login's. */
    if (base->scheme == URL_FTP && (strncmp(rest, "//", 2) == 0 || strcasestr(rest, "%2f")))
        return error_set(err, "the path may lead out of route %s", route->name);

    base_length -= base->text[base_length - 1] == '/';
    char *text = xasprintf("%.*s/%s", (int)base_length, base->text, rest + (*rest == '/'));
    int rc = url_parse(text, url, err);
    free(text);
    if (rc == 0 && base->userinfo)
        url->userinfo = xstrdup(base->userinfo);
    return rc;
}
