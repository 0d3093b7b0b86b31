/* A URL's canonical text is a fixed point, and no target leads out of a mirror route. */
#include <assert.h>
#include <string.h>

#include "base/alloc.h"
#include "rules/route.h"

static void check_canonical(const char *text)
{
    struct url url, again;
    struct error err;

    if (url_parse(text, &url, &err) < 0)
        return;
    int rc = url_parse(url.text, &again, &err);
    assert(rc == 0 && strcmp(url.text, again.text) == 0 && url_same_origin(&url, &again));
    url_free(&again);
    url_free(&url);
}

static void check_route(const char *rest)
{
    static const char base[] = "https://example.org/pub/";
    char *target = xasprintf("/a/%s", rest);
    struct route route;
    struct error err;
    struct url url;

    if (route_parse("a=https://example.org/pub", &route, &err) < 0)
        abort();
    if (route_map(&route, target, &url, &err) == 0) {
        assert(strncmp(url.text, base, strlen(base)) == 0);
        assert(!memmem(url.target, strcspn(url.target, "?"), "/../", strlen("/../")));
        url_free(&url);
    }
    if (url_resolve(&route.base, rest, &url, &err) == 0)
        check_canonical(url.text);
    url_free(&url);
    route_free(&route);
    free(target);
}

int LLVMFuzzerTestOneInput(const char *data, size_t bytes)
{
    char *text = xstrndup(data, bytes);

    check_canonical(text);
    check_route(text);
    free(text);
    return 0;
}
