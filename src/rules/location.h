/* Where a tree of files is served: [SCHEME://]HOST[:PORT][/PREFIX]. HOST may begin with "*.", for
 * its subdomains at any depth, or with "STEM*.", for those one level down that start with STEM.
 * "*:*" is anywhere at all. */
#pragma once

#include "http/fields.h"
#include "http/url.h"

struct location {
    char *host;         /* as above, in lower case and without brackets */
    const char *domain; /* inside `host`: what follows the wildcard, or else all of it */
    char *prefix;       /* no slash at its end, so perhaps empty */
    uint16_t port;      /* 0 for the usual port of the URL's scheme */
    bool has_scheme, is_anywhere;
    bool is_steered; /* for want of a `steer` beside it */
    enum url_scheme scheme;
};

int location_parse(const char *text, struct location *location, struct error *err);
void location_free(struct location *location);

/* Whether it covers a host that is its domain preceded by `labels`, each of which ends in a dot. */
bool location_covers_labels(const struct location *location, struct slice labels);

/* Whether it covers a URL's scheme and port. */
bool location_covers_service(const struct location *location, const struct url *url);

/* Whether it covers everything about a URL but the host. */
bool location_covers_rest(const struct location *location, const struct url *url);
