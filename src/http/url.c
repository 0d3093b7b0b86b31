#include "http/url.h"

#include <ctype.h>
#include <curl/curl.h>
#include <string.h>

#include "base/address.h"
#include "base/alloc.h"
#include "base/size.h"
#include "http/fields.h"

enum { LONGEST_HOST = 253 };

static const struct {
    const char *name;
    uint16_t port;
} schemes[] = {[URL_HTTP] = {"http", 80}, [URL_HTTPS] = {"https", 443}, [URL_FTP] = {"ftp", 21}};

const char *url_scheme_name(enum url_scheme scheme)
{
    return schemes[scheme].name;
}

uint16_t url_usual_port(enum url_scheme scheme)
{
    return schemes[scheme].port;
}

static bool is_valid_host(const char *host, bool bracketed)
{
    struct address address;
    size_t length = strlen(host);

    if (bracketed)
        return strchr(host, ':') && *host != '[' && address_parse_host(host, &address);
    return length && length <= LONGEST_HOST &&
           strspn(host, "abcdefghijklmnopqrstuvwxyz0123456789-._") == length;
}

static int parse_port(const char *text, const char *end, struct url *url, struct error *err)
{
    uint64_t port = schemes[url->scheme].port;

    if (text < end && *text++ != ':')
        return error_set(err, "the host is not a name or an address");
    if (text < end && (!number_scan(&text, &port) || text != end || !port || port > UINT16_MAX))
        return error_set(err, "the port is not a number from 1 to 65535");
    url->port = (uint16_t)port;
    return 0;
}

static int parse_authority(struct slice authority, struct url *url, struct error *err)
{
    const char *host = authority.text, *end = host + authority.length;
    bool bracketed = authority.length && *host == '[';
    const char *host_end = memchr(host, bracketed ? ']' : ':', authority.length);

    if (bracketed && !host_end)
        return error_set(err, "the host lacks its closing bracket");
    host_end = host_end ? host_end : end;
    host += bracketed;
    url->host = xstrndup(host, (size_t)(host_end - host));
    for (char *c = url->host; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    if (!is_valid_host(url->host, bracketed))
        return error_set(err, "the host is not a name or an address");
    return parse_port(host_end + bracketed, end, url, err);
}

static int check_target(const char *target, struct error *err)
{
    for (const char *c = target; *c; c++)
        if (*c == ' ' || iscntrl((unsigned char)*c))
            return error_set(err, "the URL contains a space or a control character");
    return 0;
}

static int assemble(struct url *url, struct slice authority, const char *target, struct error *err)
{
    struct buffer text = {0};

    if (parse_authority(authority, url, err) < 0 || check_target(target, err) < 0) {
        url_free(url);
        return -1;
    }
    buffer_printf(&text, strchr(url->host, ':') ? "%s://[%s]" : "%s://%s",
                  schemes[url->scheme].name, url->host);
    if (url->port != schemes[url->scheme].port)
        buffer_printf(&text, ":%u", url->port);
    size_t target_at = text.length;
    if (*target != '/')
        buffer_add_char(&text, '/');
    buffer_add(&text, target, strcspn(target, "#"));
    url->text = buffer_take(&text);
    url->target = url->text + target_at;
    return 0;
}

int url_compose(enum url_scheme scheme, const char *authority, const char *target, struct url *url,
                struct error *err)
{
    *url = (struct url){.scheme = scheme};
    return assemble(url, slice_of(authority), target, err);
}

/* People write an e-mail address as a user name without escaping it. */
static char *escape_at_signs(const char *text, const char *end)
{
    struct buffer escaped = {0};

    for (; text < end; text++)
        buffer_add(&escaped, *text == '@' ? "%40" : text, *text == '@' ? strlen("%40") : 1);
    return buffer_take(&escaped);
}

int url_parse(const char *text, struct url *url, struct error *err)
{
    const char *separator = strstr(text, "://");
    size_t scheme = 0;

    *url = (struct url){0};
    if (!separator)
        return error_set(err, "the URL does not begin with a scheme such as http://");
    while (!slice_is((struct slice){text, (size_t)(separator - text)}, schemes[scheme].name))
        if (++scheme == ARRAY_LENGTH(schemes))
            return error_set(err, "the URL's scheme is not http, https or ftp");
    url->scheme = (enum url_scheme)scheme;

    const char *authority = separator + strlen("://");
    const char *target = authority + strcspn(authority, "/?#");
    const char *at_sign = memrchr(authority, '@', (size_t)(target - authority));
    if (at_sign) {
        url->userinfo = escape_at_signs(authority, at_sign);
        authority = at_sign + 1;
    }
    return assemble(url, (struct slice){authority, (size_t)(target - authority)}, target, err);
}

int url_resolve(const struct url *base, const char *reference, struct url *url, struct error *err)
{
    CURLU *parts = curl_url();
    char *resolved = NULL;
    int rc;

    *url = (struct url){0};
    if (curl_url_set(parts, CURLUPART_URL, base->text, 0) ||
        curl_url_set(parts, CURLUPART_URL, reference, 0) ||
        curl_url_get(parts, CURLUPART_URL, &resolved, 0))
        rc = error_set(err, "the reference is not a valid URL");
    else
        rc = url_parse(resolved, url, err);
    curl_free(resolved);
    curl_url_cleanup(parts);
    return rc;
}

char *url_authority(const struct url *url)
{
    const char *authority = url->text + strlen(schemes[url->scheme].name) + strlen("://");

    return xstrndup(authority, (size_t)(url->target - authority));
}

bool url_same_origin(const struct url *a, const struct url *b)
{
    return a->scheme == b->scheme && a->port == b->port && strcmp(a->host, b->host) == 0;
}

struct url url_copy(const struct url *url)
{
    struct url copy = *url;

    copy.host = xstrdup(url->host);
    copy.userinfo = url->userinfo ? xstrdup(url->userinfo) : NULL;
    copy.text = xstrdup(url->text);
    copy.target = copy.text + (url->target - url->text);
    return copy;
}

void url_free(struct url *url)
{
    free(url->host);
    free(url->userinfo);
    free(url->text);
    *url = (struct url){0};
}
