/* Follows redirects inside a fetch, whose owner sees only the last response. */
#include "proxy/fetch_private.h"

#include <string.h>

#include "base/alloc.h"
#include "http/freshness.h"
#include "http/path.h"

enum {
    MAX_REDIRECTS = 5,
    /* How long a temporary redirect holds if it does not say. */
    TEMPORARY_SECONDS = 60,
};

struct detour {
    struct url url, next; /* `next` has text from a redirect's head until its end */
    struct fields fields;
    unsigned count;
    bool has_left_origin;

    /* The strictest terms of any redirect so far. */
    double lifetime;
    bool is_private;
    struct fields varies;
};

static bool is_permanent(unsigned status)
{
    return status == 301 || status == 308;
}

static bool is_redirect(unsigned status)
{
    return is_permanent(status) || status == 302 || status == 303 || status == 307;
}

/* Any other field might be a credential. */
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

static bool may_hold_credentials(const struct fields *request)
{
    for (struct field field = {0}; fields_next(request, &field);)
        if (!suits_any_host(field.name))
            return true;
    return false;
}

/* Notes for whom a redirect holds, and for how long. */
static void note_terms(struct detour *detour, const struct response *redirect,
                       const struct fields *request)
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
        lifetime = may_hold_credentials(request) ? 0 : TEMPORARY_SECONDS;
    detour->lifetime = MIN(detour->lifetime, lifetime);
    detour->is_private |= said->is_private || (lifetime < 1 && fields_get(request, "Cookie"));
    for (struct field field = {0}; fields_next(&redirect->fields, &field);)
        if (strcasecmp(field.name, "Vary") == 0)
            fields_add(&detour->varies, field.name, field.value);
}

static void replace_freshness(struct response *response, const char *directives)
{
    fields_remove_each(&response->fields, (const char *const[]){"Age", "Expires", NULL});
    fields_set(&response->fields, "Cache-Control", directives);
}

/* The last response stands for the name that was asked for only on the redirects' terms. */
static void adopt(const struct detour *detour, struct response *response)
{
    struct freshness freshness = freshness_of(response, response->received_at);
    const struct directives *said = &freshness.directives;

    fields_append(&response->fields, &detour->varies);
    if (detour->has_left_origin)
        fields_remove(&response->fields, slice_of("Set-Cookie"));
    if (said->no_store || said->is_private)
        return;
    if (detour->is_private) {
        replace_freshness(response, "private, no-cache");
    } else if (detour->lifetime < 1) {
        replace_freshness(response, "no-cache");
    } else if (!said->no_cache && freshness.lifetime - freshness.age > detour->lifetime) {
        char *limit = xasprintf("max-age=%.0f", detour->lifetime);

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

static int check_step(const struct fetch *fetch, const struct url *to, struct error *err)
{
    if (fetch->detour && fetch->detour->count == MAX_REDIRECTS)
        return error_set(err, "there are more than %d redirects", MAX_REDIRECTS);
    if (fetch->plan.url->scheme == URL_HTTPS && to->scheme != URL_HTTPS)
        return error_set(err, "it redirects from HTTPS to %s", url_scheme_name(to->scheme));
    return 0;
}

/* 1 to go to `to`, 0 to leave the redirect to the client, or -1. */
static int choose_step(struct fetch *fetch, const char *location, struct url *to)
{
    const struct fetch_plan *plan = &fetch->plan;
    struct error ignored;

    if (!plan->follows_redirects) {
        if (url_resolve(plan->url, location, to, &ignored) < 0)
            return 0;
        fields_set(&fetch->response.fields, "Location",
                   to->text); /* the client's base may differ */
        return rules_share_host(fetch->config->rules, plan->rule, to) &&
               check_step(fetch, to, &ignored) == 0;
    }
    if (url_resolve(plan->url, location, to, &fetch->failure) < 0)
        return error_wrap(&fetch->failure, "its Location");
    if (!fetch->detour && adds_only_a_slash(plan->url, to)) {
        /* The relative links of a directory's page work only if the client knows. */
        char *directory = path_as_directory(slice_of(plan->url->target));

        fields_set(&fetch->response.fields, "Location", directory);
        free(directory);
        return 0;
    }
    return check_step(fetch, to, &fetch->failure) < 0 ? -1 : 1;
}

int fetch_consider_redirect(struct fetch *fetch)
{
    const struct fetch_plan *plan = &fetch->plan;
    const char *location = fields_get(&fetch->response.fields, "Location");
    struct url to = {0};
    int step = 0;

    if ((plan->follows_redirects || plan->rule) && plan->url->scheme != URL_FTP && location &&
        is_redirect(fetch->response.status))
        step = choose_step(fetch, location, &to);
    if (step <= 0) {
        if (fetch->detour && plan->follows_redirects)
            adopt(fetch->detour, &fetch->response);
        url_free(&to);
        return step;
    }
    if (!fetch->detour) {
        fetch->detour = xmalloc(sizeof *fetch->detour);
        *fetch->detour = (struct detour){.lifetime = INT32_MAX};
    }
    fetch->detour->next = to;
    note_terms(fetch->detour, &fetch->response, plan->fields);
    return step;
}

bool fetch_is_redirected(const struct fetch *fetch)
{
    return fetch->detour && fetch->detour->next.text;
}

void fetch_take_redirect(struct fetch *fetch)
{
    struct detour *detour = fetch->detour;
    struct fetch_plan *plan = &fetch->plan;
    bool stays = url_same_origin(plan->url, &detour->next);
    struct fields fields = {0};

    for (struct field field = {0}; fields_next(plan->fields, &field);)
        if (stays || suits_any_host(field.name))
            fields_add(&fields, field.name, field.value);
    if (stays && plan->url->userinfo && !detour->next.userinfo)
        detour->next.userinfo = xstrdup(plan->url->userinfo);

    fields_free(&detour->fields);
    url_free(&detour->url);
    detour->fields = fields;
    detour->url = detour->next;
    detour->next = (struct url){0};
    detour->count++;
    detour->has_left_origin |= !stays;
    plan->url = &detour->url;
    plan->fields = &detour->fields;
}

void detour_free(struct detour *detour)
{
    if (!detour)
        return;
    url_free(&detour->url);
    url_free(&detour->next);
    fields_free(&detour->fields);
    fields_free(&detour->varies);
    free(detour);
}
