/* Following redirects inside a fetch, whose owner sees only the last response. */
#pragma once

#include "http/response.h"
#include "upstream/plan.h"

/* The redirects that one request has met. Zeroed at first. */
struct redirects {
    unsigned count;
    struct fetch_plan plan; /* where the last one led */
    struct url next;        /* has text from a redirect's head until redirects_follow() */
    bool has_left_origin;

    /* The strictest terms of any. */
    double lifetime;
    bool is_private;
    struct fields varies;
};

/* For each final head that answers `plan`: 1 if it is a redirect to follow, 0 if it is the
 * response, or -1. It may change the head's fields. */
int redirects_consider(struct redirects *redirects, const struct fetch_plan *plan,
                       const struct rules *rules, struct response *response, struct error *err);

/* `plan` is the one that the redirect answered. */
void redirects_follow(struct redirects *redirects, const struct fetch_plan *plan);

void redirects_free(struct redirects *redirects); /* and zeroes it */
