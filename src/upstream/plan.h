/* What to ask of an origin, and on whose behalf. */
#pragma once

#include "base/address.h"
#include "http/request.h"
#include "rules/rules.h"

struct fetch_plan {
    const char *method;   /* "CONNECT" only connects */
    struct url url;       /* the plan owns these two */
    struct fields fields; /* without Host and the body's framing */
    struct address client;
    unsigned service; /* as in stats/services.h */
    bool poses_as_client;
    struct address destination; /* if it is set, instead of the URL's host and any parent */
    bool is_for_cache;          /* what comes of it may be stored, or vouch for what is */
    bool is_about_server;       /* OPTIONS * */
    bool may_upgrade;
    bool follows_redirects;  /* to any host */
    const struct rule *rule; /* otherwise, only to this one's hosts; or NULL */
    int64_t patience_ms;     /* for the head, if it is to be less than `origin-timeout`; or 0 */
    struct upload *upload;   /* or NULL; it must last until the fetch is closed */
    uint64_t upload_bytes;   /* or LENGTH_UNKNOWN */
};

struct fetch_plan plan_copy(const struct fetch_plan *plan);
void plan_free(struct fetch_plan *plan);

/* Any field but a few well-known ones might be a credential. */
bool plan_may_hold_credentials(const struct fetch_plan *plan);

/* A connection that is taken over, or bears a client's address or login, is that client's alone. */
bool plan_needs_own_connection(const struct fetch_plan *plan);

/* Aims the plan at `url`, which it takes over. Another origin gets no credentials of this one's. */
void plan_redirect(struct fetch_plan *plan, struct url url);
