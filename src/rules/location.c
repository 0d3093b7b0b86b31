#include "rules/location.h"

#include <ctype.h>
#include <string.h>

#include "base/address.h"
#include "base/alloc.h"
#include "http/path.h"

/* The length of a leading "STEM*.", or 0. */
static size_t wildcard_length(const char *host)
{
    size_t stem = 0;

    while (isalnum((unsigned char)host[stem]) || host[stem] == '-')
        stem++;
    return strncmp(host + stem, "*.", 2) == 0 ? stem + 2 : 0;
}

static bool names_port(const char *authority)
{
    size_t length = strcspn(authority, "/");
    const char *colon = memrchr(authority, ':', length);

    return colon && isdigit((unsigned char)colon[1]) && authority[length - 1] != ']';
}

static int check_parts(const struct url *url, bool has_wildcard, struct error *err)
{
    struct address address;

    if (url->userinfo)
        return error_set(err, "a location has no user name");
    if (*url->host == '.')
        return error_set(err, "write \"*.\" in front of a domain to cover its subdomains");
    if (has_wildcard && address_parse_host(url->host, &address))
        return error_set(err, "an address has no subdomains");
    if (strpbrk(url->target, "?*") || path_may_climb(slice_of(url->target)))
        return error_set(err, "a prefix is a plain path, without \"*\", \"..\" or a query");
    return 0;
}

static struct slice without_trailing(const char *text, char unwanted)
{
    struct slice slice = slice_of(text);

    while (slice.length && text[slice.length - 1] == unwanted)
        slice.length--;
    return slice;
}

static int parse_one_place(const char *text, struct location *location, struct error *err)
{
    const char *separator = strstr(text, "://");
    const char *host = separator ? separator + strlen("://") : text;
    size_t wildcard = wildcard_length(host);
    char *plain = separator ? xasprintf("%.*s%s", (int)(host - text), text, host + wildcard)
                            : xasprintf("http://%s", host + wildcard);
    struct url url;
    int rc = url_parse(plain, &url, err);

    free(plain);
    if (rc < 0 || check_parts(&url, wildcard > 0, err) < 0) {
        url_free(&url);
        return error_wrap(err, "\"%.200s\" is not HOST[:PORT][/PREFIX]", text);
    }
    struct slice domain = without_trailing(url.host, '.');
    *location = (struct location){
        .host = xasprintf("%.*s%.*s", (int)wildcard, host, (int)domain.length, domain.text),
        .prefix = xstrndup(url.target, without_trailing(url.target, '/').length),
        .port = names_port(host) ? url.port : 0,
        .has_scheme = separator != NULL,
        .scheme = url.scheme,
    };
    for (size_t i = 0; i < wildcard; i++)
        location->host[i] = (char)tolower((unsigned char)host[i]);
    location->domain = location->host + wildcard;
    url_free(&url);
    return 0;
}

int location_parse(const char *text, struct location *location, struct error *err)
{
    if (strcmp(text, "*:*") != 0)
        return parse_one_place(text, location, err);
    *location = (struct location){.host = xstrdup("*"), .prefix = xstrdup(""), .is_anywhere = true};
    location->domain = location->host;
    return 0;
}

void location_free(struct location *location)
{
    free(location->host);
    free(location->prefix);
}

bool location_covers_labels(const struct location *location, struct slice labels)
{
    if (location->domain == location->host || !labels.length)
        return location->domain == location->host && !labels.length;

    size_t stem = (size_t)(location->domain - location->host) - strlen("*.");
    return !stem || (labels.length > stem && memcmp(labels.text, location->host, stem) == 0 &&
                     !memchr(labels.text, '.', labels.length - 1));
}

bool location_covers_service(const struct location *location, const struct url *url)
{
    if (location->is_anywhere)
        return true;
    return url->port == (location->port ? location->port : url_usual_port(url->scheme)) &&
           (!location->has_scheme || location->scheme == url->scheme);
}

bool location_covers_rest(const struct location *location, const struct url *url)
{
    size_t length = strlen(location->prefix);

    return strncmp(url->target, location->prefix, length) == 0 &&
           strchr("/?", url->target[length]) && location_covers_service(location, url);
}
