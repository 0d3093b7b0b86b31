#include "admin/own_url.h"

#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"

struct host_name {
    char text[HOST_NAME_MAX + 1];
};

static struct host_name host_name(void)
{
    struct host_name name = {"localhost"};

    gethostname(name.text, HOST_NAME_MAX);
    return name;
}

/* The frontends begin with those of `listen`, and then those of `tls-listen`. */
static size_t listener_count(const struct server *server, const struct config *config)
{
    return MIN(server->frontend_count, config->listen.count + config->tls_listen.count);
}

char *own_base_url(const struct server *server, const struct config *config)
{
    const struct address *best = NULL;
    bool has_tls = false;

    if (config->registries.public_url)
        return xstrdup(config->registries.public_url);
    for (size_t i = 0; i < listener_count(server, config); i++) {
        const struct address *address = &server->frontends[i].listener.address;
        bool is_first_with_tls = !has_tls && i >= config->listen.count;

        if (!best || (address_is_loopback(best) && !address_is_loopback(address)) ||
            (is_first_with_tls && address_is_loopback(best) >= address_is_loopback(address))) {
            best = address;
            has_tls = i >= config->listen.count;
        }
    }
    if (!best)
        return NULL;

    char *authority = address_is_unspecified(best)
                          ? xasprintf("%s:%u", host_name().text, address_port(best))
                          : xstrdup(address_format(best).text);
    struct error ignored;
    struct url url;
    int rc = url_compose(has_tls ? URL_HTTPS : URL_HTTP, authority, "/", &url, &ignored);
    char *base = rc == 0 ? xstrndup(url.text, strlen(url.text) - 1) : NULL;

    url_free(&url);
    free(authority);
    return base;
}

/* lfcd goes by names that it does not know, so an unusual port of its own is sign enough. */
static bool reaches(const struct url *url, const struct address *listener)
{
    struct host_name own = host_name();
    size_t label = strcspn(url->host, ".");
    struct address address;

    if (url->port != address_port(listener))
        return false;
    if (address_parse_host(url->host, &address) && !address_is_unspecified(listener))
        return strcmp(address_format_host(&address).text, address_format_host(listener).text) == 0;
    return url->port != url_usual_port(url->scheme) || strcmp(url->host, "localhost") == 0 ||
           (label == strcspn(own.text, ".") && strncasecmp(url->host, own.text, label) == 0);
}

const char *own_target_in(const struct server *server, const struct config *config,
                          const char *text)
{
    const char *public_url = config->registries.public_url;
    bool is_own = false;
    struct error ignored;
    struct url url;

    if (*text == '/')
        return text;
    if (public_url && strncmp(text, public_url, strlen(public_url)) == 0 &&
        text[strlen(public_url)] == '/')
        return text + strlen(public_url);
    if (url_parse(text, &url, &ignored) < 0)
        return NULL;
    for (size_t i = 0; i < listener_count(server, config); i++)
        is_own |= reaches(&url, &server->frontends[i].listener.address);
    url_free(&url);
    return is_own ? strchr(strstr(text, "://") + strlen("://"), '/') : NULL;
}
