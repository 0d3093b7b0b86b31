/* The URLs that apt-cacher-ng's clients use besides plain proxy requests:
 *
 *     /HOST/path                                    http://HOST/path
 *     /HTTPS///HOST/path, http://HTTPS///HOST/path  https://HOST/path
 *     /                                             the page by which they detect it
 *
 * Redirects are followed here, since a client that followed one would leave the cache. */
#include <string.h>

#include "base/alloc.h"
#include "modules/gateway/steering.h"
#include "modules/modules.h"
#include "proxy/check.h"

static const char USAGE_PAGE[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<title>lfcache</title>\n"
    "<p>This is lfcache, a caching proxy that also serves the clients of Apt-Cacher NG.\n"
    "Set its address as your HTTP proxy, or put it in front of a repository's host name.\n";

static void answer_with_usage(struct transaction *transaction)
{
    transaction_answer(transaction, 406, "text/html; charset=utf-8", slice_of(USAGE_PAGE));
    transaction->outcome.reason = "Usage Information"; /* which auto-apt-proxy looks for */
}

/* `place` is HOST/path. */
static void stand_for(struct transaction *transaction, enum url_scheme scheme, const char *place)
{
    const char *path = strchrnul(place, '/');
    char *authority = xstrndup(place, (size_t)(path - place));
    struct error err;
    struct url url;

    if (url_compose(scheme, authority, *path ? path : "/", &url, &err) < 0) {
        transaction_fail(transaction, 400, "\"%.200s\" is not HOST/path: %s", place, err.text);
    } else {
        transaction_mirror(transaction, url);
        if (scheme == URL_HTTPS)
            check_connect_port(transaction);
    }
    free(authority);
}

/* A dot or a port tells a host from the name of a route that does not exist. */
static bool begins_with_host(const char *place)
{
    size_t length = strcspn(place, "/?");

    return place[length] == '/' && *place != '.' && strcspn(place, ".:") < length;
}

static enum hook_result route(struct transaction *transaction)
{
    static const char secure[] = "/HTTPS///";
    const struct request *request = &transaction->request;
    const char *target = request->url.target;

    if (!request->is_get && !request->is_head)
        return HOOK_PASS;
    if (strcmp(request->url.host, "https") == 0 && strncmp(target, "///", strlen("///")) == 0) {
        stand_for(transaction, URL_HTTPS, target + strlen("///"));
        return HOOK_DONE;
    }
    if (!transaction_addresses_lfcd(transaction) || steering_brought(transaction))
        return HOOK_PASS;
    if (strncasecmp(target, secure, strlen(secure)) == 0)
        stand_for(transaction, URL_HTTPS, target + strlen(secure));
    else if (begins_with_host(target + 1))
        stand_for(transaction, URL_HTTP, target + 1);
    else if (strcmp(target, "/") == 0)
        answer_with_usage(transaction);
    else
        return HOOK_PASS;
    return HOOK_DONE;
}

const struct module apt_cacher_module = {.route = route};
