#include <openssl/evp.h>
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "http/path.h"
#include "http/status.h"
#include "modules/registry/pull.h"

/* How long lfcd believes that anyone may have a fixed pointer's file. */
enum { FIXED_HEAD_SECONDS = SECONDS_PER_DAY };

static int url_at(const struct url *upstream, const struct pull *pull, struct url *url,
                  struct error *err)
{
    const struct resource *resource = &pull->resource;
    char *text = pull->kind->place ? pull->kind->place(upstream, resource) : NULL;

    if (!text)
        text = xasprintf("%s%s%s", upstream->text,
                         resource->upstream_path ? resource->upstream_path : resource->path,
                         resource->query);

    int rc = url_parse(text, url, err);
    free(text);
    return rc;
}

int origin_aim(struct transaction *transaction, struct error *err)
{
    const struct pull *pull = pull_of(transaction);
    const struct registry *registry = pull->registry;
    struct url url;

    if (url_at(registry->upstreams, pull, &url, err) < 0)
        return -1;
    if (transaction->asked.text) {
        url_free(&transaction->request.url);
        transaction->request.url = url;
    } else {
        transaction_mirror(transaction, url);
    }
    fallbacks_free(&transaction->fallbacks);
    for (size_t i = 1; i < registry->upstream_count && !transaction->request.has_body; i++)
        if (url_at(&registry->upstreams[i], pull, &url, err) == 0)
            fallbacks_add(&transaction->fallbacks, url);
    return 0;
}

/* The request */

static char *basic_credentials(struct slice login)
{
    char *value = xmalloc(sizeof "Basic " + 4 * howmany(login.length, 3));

    EVP_EncodeBlock((uint8_t *)stpcpy(value, "Basic "), (const uint8_t *)login.text,
                    (int)login.length);
    return value;
}

/* The value of Authorization for one of the upstreams, or NULL. */
static char *login_for(const struct transaction *transaction, const struct url *upstream)
{
    const struct pull *pull = pull_of(transaction);
    bool is_first = upstream == pull->registry->upstreams;
    const char *secret = is_first ? pull->registry->secret : NULL;

    if (pull->is_private && is_first && !pull->has_refused_client)
        return xstrdup(pull->credentials);
    /* What else can be read there concerns the account, and may include its tokens. */
    if (pull->resource.type == RESOURCE_RELAYED && strcmp(transaction->request.method, "POST") != 0)
        return NULL;
    if (upstream->userinfo) {
        struct buffer login = {0};

        path_decode(slice_of(upstream->userinfo), &login);
        if (!strchr(upstream->userinfo, ':'))
            buffer_add_char(&login, ':');
        char *value = basic_credentials((struct slice){login.data, login.length});
        buffer_free(&login);
        return value;
    }
    if (!secret)
        return NULL;
    if (strchr(secret, ':'))
        return basic_credentials(slice_of(secret));
    return xasprintf("%s%s", pull->kind->takes_bare_tokens ? "" : "Bearer ", secret);
}

static const char *below(const struct url *upstream, const char *url)
{
    size_t length = strlen(upstream->text);

    return strncmp(url, upstream->text, length) == 0 ? url + length : NULL;
}

/* Takes `text` over. */
static enum hook_result aim_plan(struct fetch_plan *plan, char *text, struct error *err)
{
    struct url url;
    int rc = url_parse(text, &url, err);

    free(text);
    if (rc == 0 && url.scheme == URL_FTP)
        rc = error_set(err, "its scheme is not http or https");
    if (rc < 0) {
        url_free(&url);
        error_wrap(err, "the URL that the index gives");
        return HOOK_FAIL_OVER;
    }
    plan_redirect(plan, url);
    return HOOK_DONE;
}

/* A file that lies below one upstream is taken to lie below the others too. */
static char *listed_url_at(const struct registry *registry, const struct url *upstream,
                           const char *listed)
{
    const char *rest = below(upstream, listed);

    for (size_t i = 0; i < registry->upstream_count && !rest; i++)
        rest = below(&registry->upstreams[i], listed);
    return rest ? xasprintf("%s%s", upstream->text, rest) : xstrdup(listed);
}

static enum hook_result authorize(struct transaction *transaction, const struct url *upstream,
                                  struct fetch_plan *plan, struct error *err)
{
    char *login = url_same_origin(&plan->url, upstream) ? login_for(transaction, upstream) : NULL;
    const char *rest = below(upstream, plan->url.text);
    enum hook_result result = HOOK_DONE;

    if (login && path_matches(login, PATH_TOKEN "*")) {
        const char *token = login + strlen(PATH_TOKEN);

        if (rest && path_is_plain_name(token))
            result = aim_plan(plan, xasprintf("%st/%s/%s", upstream->text, token, rest), err);
    } else if (pull_of(transaction)->resource.repository) {
        result = token_authorize(transaction, plan, login, err);
    } else if (login) {
        fields_set(&plan->fields, "Authorization", login);
    }
    free(login);
    return result;
}

enum hook_result origin_ask(struct transaction *transaction, struct fetch_plan *plan,
                            struct error *err)
{
    const struct pull *pull = pull_of(transaction);
    const struct url *upstream = &pull->registry->upstreams[transaction->fallbacks.current];
    const char *listed;
    enum hook_result result = finder_find(transaction, &listed, err);

    if (result == HOOK_DONE && listed)
        result = aim_plan(plan, listed_url_at(pull->registry, upstream, listed), err);
    if (result != HOOK_DONE || transaction->answer.status)
        return result;
    if (pull->resource.type != RESOURCE_RELAYED)
        fields_remove(&plan->fields, slice_of("Cache-Control"));
    if (pull->aspect == ASPECT_HEAD) {
        plan->method = "HEAD";
        plan->follows_redirects = !pull->kind->describes_by_redirect;
    }
    if (pull->detour.text && url_same_origin(&pull->detour, upstream))
        plan_redirect(plan, url_copy(&pull->detour));
    return authorize(transaction, upstream, plan, err);
}

/* The answer */

static bool is_web_page(const struct response *response)
{
    const char *type = fields_get(&response->fields, "Content-Type");

    return type && strncasecmp(type, "text/html", strlen("text/html")) == 0;
}

/* Returns whether to follow a redirect within the origin. */
static bool take_detour(struct pull *pull, const struct fetch *fetch)
{
    const char *location = fields_get(&fetch->response.fields, "Location");
    struct error ignored;

    url_free(&pull->detour);
    return location && url_resolve(&fetch->plan.url, location, &pull->detour, &ignored) == 0 &&
           url_same_origin(&pull->detour, &fetch->plan.url);
}

/* Turns the answer to a HEAD into an empty file. Returns false if it is to be asked elsewhere. */
static bool describe(struct pull *pull, struct fetch *fetch)
{
    static const char *const of_freshness[] = {"Age", "Cache-Control", "Date", "Expires", NULL};
    struct response *response = &fetch->response;
    bool has_moved = !url_same_origin(&fetch->plan.url, &fetch_last_plan(fetch)->url);
    bool is_described = response->status < 400 && pull->resource.is_pointer &&
                        pull->kind->describe(response, fetch->body_bytes, &pull->description);

    fetch->body_bytes = 0;
    if (!is_described && response->status / 100 == 3 && take_detour(pull, fetch))
        return false;
    if (!pull->resource.is_pointer) {
        if (response->status == 200 && is_web_page(response))
            response->status = 401; /* a page to log in on */
    } else if (response->status < 400 ||
               (has_moved && (response->status == 403 || response->status == 405))) {
        /* The origin has let the request through, to storage that may take nothing but GET. */
        copy_matching_fields(&pull->description, &response->fields, of_freshness);
        fields_free(&response->fields);
        response->fields = fields_copy(&pull->description);
        response->status = 200;
    }
    return true;
}

/* Keeps only the query of the next page's link, since the rest of it depends on the client. */
static void keep_next_page(struct fields *to, const struct fields *from)
{
    for (struct field field = {0}; fields_next(from, &field);) {
        const char *link = strcasecmp(field.name, "Link") == 0 ? strchr(field.value, '<') : NULL;

        for (const char *end, *next; link && (end = strchr(link, '>')); link = next) {
            const char *query = memchr(link, '?', (size_t)(end - link));

            next = strchr(end, '<');
            if (query &&
                memmem(end, next ? (size_t)(next - end) : strlen(end), "next", strlen("next"))) {
                char *text = xstrndup(query, (size_t)(end - query));

                fields_set(to, NEXT_PAGE_FIELD, text);
                free(text);
            }
        }
    }
}

/* Others would tell of the user who fetched it, or of a host that clients do not speak to. */
static void keep_useful_fields(const struct pull *pull, struct response *response)
{
    static const char *const useful[] = {"Accept-Ranges",
                                         "Age",
                                         "Cache-Control",
                                         "Content-Disposition",
                                         "Content-Encoding",
                                         "Content-Range",
                                         "Content-Type",
                                         "Date",
                                         "Docker-Content-Digest",
                                         "ETag",
                                         "Expires",
                                         "Last-Modified",
                                         "OCI-*",
                                         "Retry-After",
                                         "WWW-Authenticate",
                                         "X-Checksum-*",
                                         "X-Error-*",
                                         "X-Linked-*",
                                         "X-PyPI-*",
                                         "X-Repo-Commit",
                                         NULL};
    struct fields kept = {0};

    copy_matching_fields(&kept, &response->fields, useful);
    if (response->status / 100 == 3)
        copy_matching_fields(&kept, &response->fields, (const char *const[]){"Location", NULL});
    if (pull->resource.accept && pull->resource.type == RESOURCE_CHANGING)
        fields_add(&kept, "Vary", "Accept");
    keep_next_page(&kept, &response->fields);
    fields_free(&response->fields);
    response->fields = kept;
}

/* Whatever it says, a registry's answer is stored, so that it can be served while that is down. */
static void state_lifetime(const struct pull *pull, struct response *response)
{
    struct freshness freshness = freshness_of(response, response->received_at);
    const struct directives *said = &freshness.directives;
    bool is_barred = said->no_store || said->no_cache || said->is_private;
    double lifetime = is_barred || !freshness.is_stated ? 0 : freshness.lifetime;

    if (pull->is_private)
        lifetime = 0;
    else if (response->status == 404 && !freshness.is_stated && pull->kind->absence_seconds)
        lifetime = pull->kind->absence_seconds;
    else if (response->status == 200 && pull->aspect == ASPECT_HEAD &&
             pull->resource.type == RESOURCE_FIXED)
        lifetime = FIXED_HEAD_SECONDS;
    else if (pull->aspect != ASPECT_HEAD && !is_barred && !said->must_revalidate &&
             said->s_maxage == DIRECTIVE_ABSENT)
        return;

    char *text = xasprintf("max-age=%.0f", lifetime);
    fields_set(&response->fields, "Cache-Control", text);
    free(text);
}

enum hook_result origin_answered(struct transaction *transaction, struct fetch *fetch)
{
    struct pull *pull = pull_of(transaction);
    const struct resource *resource = &pull->resource;
    struct response *response = &fetch->response;
    bool is_refusal = response->status == 401 || response->status == 403;

    if (response->status == 401 && resource->repository && token_note_challenge(pull, fetch))
        return HOOK_RETRY;
    if (resource->type == RESOURCE_RELAYED) {
        struct fields links = fields_copy(&response->fields);

        fields_remove_each(&response->fields, (const char *const[]){"Link", "Set-Cookie", NULL});
        keep_next_page(&response->fields, &links);
        fields_free(&links);
        return HOOK_PASS;
    }
    if (is_refusal && pull->is_private && !pull->has_refused_client &&
        pull->aspect != ASPECT_HEAD && resource->type == RESOURCE_CHANGING &&
        registry_has_login(pull->registry)) {
        pull->has_refused_client = true;
        return HOOK_RETRY;
    }
    if (is_refusal && !pull->is_private && pull->kind->follow && resource->type != RESOURCE_FIXED &&
        transaction->stored.record)
        cache_forget(transaction->cache, transaction->stored.record); /* it has become private */
    if (response->status == 403 && resource->may_be_hidden &&
        !fields_get(&fetch->plan.fields, "Authorization") && !transaction->stored.record)
        response->status = 404;
    if (pull->aspect == ASPECT_HEAD && !describe(pull, fetch))
        return HOOK_RETRY;
    if (pull->aspect != ASPECT_HEAD || response->status != 200)
        keep_useful_fields(pull, response);
    else if (resource->accept)
        fields_set(&response->fields, "Vary", "Accept");
    state_lifetime(pull, response);
    if (resource->format &&
        !(pull->credentials && path_matches(pull->credentials, PATH_TOKEN "*"))) {
        const char *source = fetch_last_plan(fetch)->url.text;
        char *without_query = xstrndup(source, strcspn(source, "?"));

        fields_add(&response->fields, SOURCE_FIELD, without_query);
        free(without_query);
    }
    return HOOK_PASS;
}
