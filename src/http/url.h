/* Absolute URLs. The target is never decoded or normalized: it reaches the origin byte for byte. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

enum url_scheme { URL_HTTP, URL_HTTPS, URL_FTP };

struct url {
    enum url_scheme scheme;
    uint16_t port;
    char *host;         /* in lower case; an IPv6 address has no brackets */
    char *userinfo;     /* or NULL */
    char *text;         /* canonical: no userinfo, fragment or default port */
    const char *target; /* the path and query, inside `text` */
};

int url_parse(const char *text, struct url *url, struct error *err);

/* From "HOST[:PORT]" and a target that starts with a slash. */
int url_compose(enum url_scheme scheme, const char *authority, const char *target, struct url *url,
                struct error *err);

/* Resolves a reference such as a Location value against `base` (RFC 3986, section 5). */
int url_resolve(const struct url *base, const char *reference, struct url *url, struct error *err);

/* "HOST[:PORT]" as in `text`. The caller frees it. */
char *url_authority(const struct url *url);

const char *url_scheme_name(enum url_scheme scheme);
uint16_t url_usual_port(enum url_scheme scheme);
bool url_same_origin(const struct url *a, const struct url *b);
struct url url_copy(const struct url *url);
void url_free(struct url *url);
