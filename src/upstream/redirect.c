#include "upstream/redirect.h"

#include <string.h>

#include "base/alloc.h"
#include "http/freshness.h"
#include "http/path.h"

enum {
    MAX_REDIRECTS = 5,
    /* How long a temporary redirect holds if it does not say. */
    TEMPORARY_SECONDS = 60,
};

static bool is_permanent(unsigned status)
{
    return status == 301 || status == 308;
}

static bool is_redirect(unsigned status)
{
    return is_permanent(status) || status == 302 || status == 303 || status == 307;
}

/* Notes for whom a redirect holds, and for how long. */
static void note_terms(struct redirects *redirects, const struct response *redirect,
                       const struct fetch_plan *plan)
{
    struct freshness freshness = freshness_of(redirect, redirect->received_at);
    const struct directives *said = &freshness.directives;
    double lifetime = MAX(freshness.lifetime - freshness.age, 0);
    bool is_barred = said->no_store || said->no_cache;

    if (is_barred)
        lifetime = 0;
    else if (!freshness.is_stated && is_permanent(redirect->status))
        lifetime = INT32_MAX;
    else if (!freshness.is_stated)
        lifetime = plan_may_hold_credentials(plan) ? 0 : TEMPORARY_SECONDS;
    redirects->lifetime = MIN(redirects->lifetime, lifetime);
    redirects->is_private |=
        said->is_private || (lifetime < 1 && fields_get(&plan->fields, "Cookie"));
    for (struct field field = {0}; fields_next(&redirect->fields, &field);)
        if (strcasecmp(field.name, "Vary") == 0)
            fields_add(&redirects->varies, field.name, field.value);
}

static void replace_freshness(struct response *response, const char *directives)
{
    fields_remove_each(&response->fields, (const char *const[]){"Age", "Expires", NULL});
    fields_set(&response->fields, "Cache-Control", directives);
}

/* The last response stands for the name that was asked for only on the redirects' terms. */
static void adopt(const struct redirects *redirects, struct response *response)
{
    struct freshness freshness = freshness_of(response, response->received_at);
    const struct directives *said = &freshness.directives;

    fields_append(&response->fields, &redirects->varies);
    if (redirects->has_left_origin)
        fields_remove(&response->fields, slice_of("Set-Cookie"));
    if (said->no_store || said->is_private)
        return;
    if (redirects->is_private) {
        replace_freshness(response, "private, no-cache");
    } else if (redirects->lifetime < 1) {
        replace_freshness(response, "no-cache");
    } else if (!said->no_cache && freshness.lifetime - freshness.age > redirects->lifetime) {
        char *limit = xasprintf("max-age=%.0f", redirects->lifetime);

        replace_freshness(response, limit);
        free(limit);
    }
}

static bool adds_only_a_slash(const struct url *from, const struct url *to)
{
    size_t length = strlen(from->text);

    return !strchr(from->target, '?') && strncmp(from->text, to->text, length) == 0 &&
           strcmp(to->text + length, "/") == 0;
}

static int check_step(const struct redirects *redirects, const struct url *from,
                      const struct url *to, struct error *err)
{
    if (redirects->count == MAX_REDIRECTS)
        return error_set(err, "there are more than %d redirects", MAX_REDIRECTS);
    if (from->scheme == URL_HTTPS && to->scheme != URL_HTTPS)
        return error_set(err, "it redirects from HTTPS to %s", url_scheme_name(to->scheme));
    return 0;
}

/* 1 to go to `next`, 0 to leave the redirect to the client, or -1. */
static int choose_step(struct redirects *redirects, const struct fetch_plan *plan,
                       const struct rules *rules, struct fields *fields, struct error *err)
{
    const char *location = fields_get(fields, "Location");
    struct url *to = &redirects->next;
    struct error ignored;

    if (!plan->follows_redirects) {
        if (url_resolve(&plan->url, location, to, &ignored) < 0)
            return 0;
        fields_set(fields, "Location", to->text); /* the client's base may differ */
        return rules_share_host(rules, plan->rule, to) &&
               check_step(redirects, &plan->url, to, &ignored) == 0;
    }
    if (url_resolve(&plan->url, location, to, err) < 0)
        return error_wrap(err, "its Location");
    if (!redirects->count && adds_only_a_slash(&plan->url, to)) {
        /* The relative links of a directory's page work only if the client knows. */
        char *directory = path_as_directory(slice_of(plan->url.target));

        fields_set(fields, "Location", directory);
        free(directory);
        return 0;
    }
    return check_step(redirects, &plan->url, to, err) < 0 ? -1 : 1;
}

int redirects_consider(struct redirects *redirects, const struct fetch_plan *plan,
                       const struct rules *rules, struct response *response, struct error *err)
{
    int step = 0;

    if ((plan->follows_redirects || plan->rule) && plan->url.scheme != URL_FTP &&
        is_redirect(response->status) && fields_get(&response->fields, "Location"))
        step = choose_step(redirects, plan, rules, &response->fields, err);
    if (step <= 0) {
        if (redirects->count && plan->follows_redirects)
            adopt(redirects, response);
        url_free(&redirects->next);
        return step;
    }
    if (!redirects->count)
        redirects->lifetime = INT32_MAX;
    note_terms(redirects, response, plan);
    return step;
}

void redirects_follow(struct redirects *redirects, const struct fetch_plan *plan)
{
    if (!redirects->count++)
        redirects->plan = plan_copy(plan);
    redirects->has_left_origin |= !url_same_origin(&plan->url, &redirects->next);
    plan_redirect(&redirects->plan, redirects->next);
    redirects->next = (struct url){0};
}

void redirects_free(struct redirects *redirects)
{
    plan_free(&redirects->plan);
    url_free(&redirects->next);
    fields_free(&redirects->varies);
    *redirects = (struct redirects){0};
}
