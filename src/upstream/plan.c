#include "upstream/plan.h"

#include <string.h>

#include "base/alloc.h"

struct fetch_plan plan_copy(const struct fetch_plan *plan)
{
    struct fetch_plan copy = *plan;

    copy.url = url_copy(&plan->url);
    copy.fields = fields_copy(&plan->fields);
    return copy;
}

void plan_free(struct fetch_plan *plan)
{
    url_free(&plan->url);
    fields_free(&plan->fields);
}

static bool suits_any_host(const char *name)
{
    static const char *const beginnings[] = {"Accept", "If-"};
    static const char *const names[] = {"Cache-Control", "Pragma", "Range", "User-Agent", "Via"};

    for (size_t i = 0; i < ARRAY_LENGTH(beginnings); i++)
        if (strncasecmp(name, beginnings[i], strlen(beginnings[i])) == 0)
            return true;
    for (size_t i = 0; i < ARRAY_LENGTH(names); i++)
        if (strcasecmp(name, names[i]) == 0)
            return true;
    return false;
}

bool plan_may_hold_credentials(const struct fetch_plan *plan)
{
    for (struct field field = {0}; fields_next(&plan->fields, &field);)
        if (!suits_any_host(field.name))
            return true;
    return false;
}

/* These schemes authenticate the connection rather than the request. */
static bool logs_connection_in(const struct fields *fields)
{
    const char *credentials = fields_get(fields, "Authorization");

    if (!credentials)
        return false;
    struct slice scheme = {credentials, strcspn(credentials, " ")};
    return slice_is(scheme, "NTLM") || slice_is(scheme, "Negotiate");
}

bool plan_needs_own_connection(const struct fetch_plan *plan)
{
    return plan->may_upgrade || plan->poses_as_client || logs_connection_in(&plan->fields);
}

void plan_redirect(struct fetch_plan *plan, struct url url)
{
    bool stays = url_same_origin(&plan->url, &url);
    struct fields fields = {0};

    for (struct field field = {0}; fields_next(&plan->fields, &field);)
        if (stays || suits_any_host(field.name))
            fields_add(&fields, field.name, field.value);
    if (stays && plan->url.userinfo && !url.userinfo)
        url.userinfo = xstrdup(plan->url.userinfo);
    plan_free(plan);
    plan->url = url;
    plan->fields = fields;
}
