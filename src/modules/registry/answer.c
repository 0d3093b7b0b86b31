#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "modules/registry/pull.h"
#include "upstream/verifier.h"

/* How long lfcd believes that anyone may have a fixed pointer's file. */
enum { FIXED_HEAD_SECONDS = SECONDS_PER_DAY };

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

/* Storage may be signed for GET alone, and not every server knows HEAD. */
static bool refuses_head(const struct fetch *fetch)
{
    unsigned status = fetch->response.status;

    return status == 405 || status == 501 ||
           (status == 403 && !url_same_origin(&fetch->plan.url, &fetch_last_plan(fetch)->url));
}

/* Turns the answer to a HEAD into an empty file. Returns false if the origin is to be asked again.
 */
static bool describe(struct pull *pull, struct fetch *fetch)
{
    static const char *const of_freshness[] = {"Age", "Cache-Control", "Date", "Expires", NULL};
    struct response *response = &fetch->response;
    bool is_pointer = pull->resource.is_pointer;
    struct content content;

    if (refuses_head(fetch) && !pull->probes_by_get) {
        pull->probes_by_get = true;
        return false;
    }
    if (!response_content(response, fetch->body_bytes, &content))
        content.length = LENGTH_UNKNOWN;
    fetch->body_bytes = 0;
    if (response->status == 206)
        response->status = 200;
    /* A page to log in on would admit everyone. A model's files may be pages, but have more to
     * show. */
    if (response->status == 200 && is_web_page(response) && !pull->kind->describes_by_redirect)
        response->status = 401;
    if (response->status >= 400)
        return true;

    bool is_described =
        is_pointer && pull->kind->describe(response, content.length, &pull->description);
    if (!is_described && response->status / 100 == 3 && take_detour(pull, fetch))
        return false;
    if (response->status == 200 || (is_pointer && pull->kind->describes_by_redirect)) {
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
    /* clang-format off */
    static const char *const useful[] = {
        "Accept-Ranges", "Age", "Cache-Control", "Content-Disposition", "Content-Encoding",
        "Content-Range", "Content-Type", "Date", "Docker-Content-Digest", "ETag", "Expires",
        "Last-Modified", "OCI-*", "Retry-After", "WWW-Authenticate", "X-Checksum-*", "X-Error-*",
        "X-Linked-*", "X-PyPI-*", "X-Repo-Commit", NULL};
    /* clang-format on */
    const char *tag = pull->is_followed ? fields_get(&pull->description, TAG_FIELD) : NULL;
    struct fields kept = {0};

    copy_matching_fields(&kept, &response->fields, useful);
    if (response->status / 100 == 3)
        copy_matching_fields(&kept, &response->fields, (const char *const[]){"Location", NULL});
    if (pull->resource.accept && pull->resource.type == RESOURCE_CHANGING)
        fields_add(&kept, "Vary", "Accept");
    if (tag && response->status < 300)
        fields_set(&kept, "ETag", tag);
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

static void hide_origin(struct response *response)
{
    struct fields links = fields_copy(&response->fields);

    fields_remove_each(&response->fields, (const char *const[]){"Link", "Set-Cookie", NULL});
    keep_next_page(&response->fields, &links);
    fields_free(&links);
}

/* For a 401 or a 403. Returns whether to ask again. */
static bool take_refusal(struct transaction *transaction, struct fetch *fetch)
{
    struct pull *pull = pull_of(transaction);
    const struct resource *resource = &pull->resource;
    const struct stored *stored = &transaction->stored;
    bool is_changing = resource->type == RESOURCE_CHANGING;

    if (fetch->response.status == 401 && resource->repository && token_note_challenge(pull, fetch))
        return true;
    if (is_changing && pull->is_private && !pull->has_refused_client &&
        pull->aspect != ASPECT_HEAD && registry_has_login(pull->registry))
        return pull->has_refused_client = true;
    if (is_changing && !pull->is_private && pull->kind->follow && stored->record)
        cache_forget(transaction->cache, stored->record); /* it has become private */
    if (fetch->response.status == 403 && resource->may_be_hidden &&
        stored->response.status != 200 && !fields_get(&fetch->plan.fields, "Authorization"))
        fetch->response.status = 404;
    return false;
}

/* A body is checked as it streams, which leaves the successes that have no body, or no 200. */
static int check_success(const struct transaction *transaction, struct fetch *fetch,
                         struct error *err)
{
    unsigned *status = &fetch->response.status;

    if (!transaction->digest.length || *status / 100 != 2 || *status == 206)
        return 0;
    *status = 200;
    return fetch->body_bytes || !transaction->request.is_get
               ? 0
               : verifier_check_empty(&transaction->digest, err);
}

enum hook_result origin_answered(struct transaction *transaction, struct fetch *fetch)
{
    struct pull *pull = pull_of(transaction);
    const struct resource *resource = &pull->resource;
    struct response *response = &fetch->response;
    struct error err;

    if (resource->type == RESOURCE_RELAYED) {
        hide_origin(response);
        return HOOK_PASS;
    }
    if ((response->status == 401 || response->status == 403) && take_refusal(transaction, fetch))
        return HOOK_RETRY;
    if (check_success(transaction, fetch, &err) < 0)
        return pull_fail(transaction, 502, "the origin sent an empty file: %s", err.text);
    if (pull->aspect == ASPECT_HEAD && !describe(pull, fetch))
        return HOOK_RETRY;
    if (pull->aspect != ASPECT_HEAD || response->status != 200)
        keep_useful_fields(pull, response);
    else if (resource->accept)
        fields_set(&response->fields, "Vary", "Accept");
    state_lifetime(pull, response);
    if (resource->format && !pull_path_token(pull, pull->credentials) &&
        !pull_path_token(pull,
                         pull->registry->upstreams[transaction->fallbacks.current].userinfo)) {
        const char *source = fetch_last_plan(fetch)->url.text;
        char *without_query = xstrndup(source, strcspn(source, "?"));

        fields_add(&response->fields, SOURCE_FIELD, without_query);
        free(without_query);
    }
    return HOOK_PASS;
}
