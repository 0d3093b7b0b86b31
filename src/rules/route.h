/* Mirror routes: a request for /NAME/REST stands for one for URL/REST. */
#pragma once

#include "http/url.h"

struct route {
    char *name;
    struct url base;
};

/* From "NAME=URL". */
int route_parse(const char *text, struct route *route, struct error *err);
void route_free(struct route *route);

/* The route whose name is the target's first segment, or NULL. */
const struct route *route_find(const struct route *routes, size_t count, const char *target);

/* The URL that a target on this route stands for. Fails if that might lie outside the route. */
int route_map(const struct route *route, const char *target, struct url *url, struct error *err);
