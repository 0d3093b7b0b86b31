/* Follows redirects inside a fetch, whose owner sees only the last response. */
#include "proxy/fetch_private.h"

#include <string.h>

#include "base/alloc.h"
#include "http/freshness.h"
#include "http/path.h"

enum {
    MOST_REDIRECTS = 5,
    /* How long a temporary redirect holds if it does not say. */
    TEMPORARY_SECONDS = 60,
};

struct detour {
    struct url url, next; /* `next` has text from a redirect's head until its end */
    struct fields fields;
    unsigned count;
    bool has_left_origin;
    double lifetime; /* the shortest of the redirects' */
};

static bool is_permanent(unsigned status)
{
    return status == 301 || status == 308;
}

static bool is_redirect(unsigned status)
{
    return is_permanent(status) || status == 302 || status == 303 || status == 307;
}

static double lifetime_of(const struct response *redirect)
{
    struct freshness freshness = freshness_of(redirect, redirect->received_at);
    const struct directives *said = &freshness.directives;

    if (said->no_store || said->no_cache || said->is_private)
        return 0;
    if (said->max_age != DIRECTIVE_ABSENT || said->s_maxage != DIRECTIVE_ABSENT ||
        fields_get(&redirect->fields, "Expires"))
        return MAX(freshness.lifetime - freshness.age, 0);
    return is_permanent(redirect->status) ? INT32_MAX : TEMPORARY_SECONDS;
}

/* The name that was asked for may come to point elsewhere, however lasting its present target. */
static void adopt(const struct detour *detour, struct response *response)
{
    struct freshness freshness = freshness_of(response, response->received_at);
    const struct directives *said = &freshness.directives;

    if (detour->has_left_origin)
        fields_remove(&response->fields, slice_of("Set-Cookie"));
    if (freshness.lifetime - freshness.age <= detour->lifetime || said->no_store ||
        said->no_cache || said->is_private)
        return;
    char *limit = xasprintf("max-age=%.0f", detour->lifetime);
    fields_remove_each(&response->fields, (const char *const[]){"Age", "Expires", NULL});
    fields_set(&response->fields, "Cache-Control", limit);
    free(limit);
}

static bool adds_only_a_slash(const struct url *from, const struct url *to)
{
    size_t length = strlen(from->text);

    return !strchr(from->target, '?') && strncmp(from->text, to->text, length) == 0 &&
           strcmp(to->text + length, "/") == 0;
}

static int check_step(const struct fetch *fetch, const struct url *to, struct error *err)
{
    if (fetch->detour && fetch->detour->count == MOST_REDIRECTS)
        return error_set(err, "there are more than %d redirects", MOST_REDIRECTS);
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
        if (fetch->detour)
            adopt(fetch->detour, &fetch->response);
        url_free(&to);
        return step;
    }
    if (!fetch->detour) {
        fetch->detour = xmalloc(sizeof *fetch->detour);
        *fetch->detour = (struct detour){.lifetime = INT32_MAX};
    }
    fetch->detour->next = to;
    fetch->detour->lifetime = MIN(fetch->detour->lifetime, lifetime_of(&fetch->response));
    return step;
}

bool fetch_is_redirected(const struct fetch *fetch)
{
    return fetch->detour && fetch->detour->next.text;
}

/* Any other field might be a credential. */
static bool suits_any_host(const char *name)
{
    return strncasecmp(name, "If-", strlen("If-")) == 0 ||
           strncasecmp(name, "Accept", strlen("Accept")) == 0 || strcasecmp(name, "Range") == 0 ||
           strcasecmp(name, "Cache-Control") == 0 || strcasecmp(name, "User-Agent") == 0 ||
           strcasecmp(name, "Via") == 0;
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
    free(detour);
}
