#include <string.h>

#include "base/alloc.h"
#include "base/json.h"
#include "http/path.h"
#include "modules/registry/locate.h"
#include "modules/registry/pull.h"
#include "modules/registry/setup.h"
#include "proxy/client.h"

#define TOKEN_PATH "/v2/_token"
#define OWN_TOKEN "lfcache." /* and then the client's Basic credentials, if it has any */

static char *base_of(const struct transaction *transaction)
{
    const char *public_url = transaction->config->registries.public_url;
    bool has_tls = transaction->client && transaction->client->connection.tls;

    if (public_url)
        return xstrdup(public_url);

    char *base = url_authority(&transaction->request.url);
    replace_text(&base, xasprintf("%s://%s", has_tls ? "https" : "http", base));
    return base;
}

/* An OCI client offers credentials only when /v2/ has challenged it, and only to a token service.
 * lfcd's service checks nothing: its token just carries them back, for the origin to judge. */

void add_own_challenge(struct fields *reply, const char *base)
{
    char *challenge = xasprintf("Bearer realm=\"%s" TOKEN_PATH "\",service=\"lfcache\"", base);

    fields_set(reply, "WWW-Authenticate", challenge);
    free(challenge);
}

static const char *after_scheme(const char *authorization, const char *scheme)
{
    return authorization && strncasecmp(authorization, scheme, strlen(scheme)) == 0
               ? authorization + strlen(scheme)
               : NULL;
}

static void answer_ping(struct transaction *transaction, const char *base)
{
    bool is_known = fields_get(&transaction->request.fields, "Authorization");

    transaction_answer(transaction, is_known ? 200 : 401, "application/json",
                       slice_of(is_known ? "{}"
                                         : "{\"errors\":[{\"code\":\"UNAUTHORIZED\",\"message\":"
                                           "\"get a token, with or without a login\"}]}"));
    fields_add(&transaction->answer.fields, API_VERSION_FIELD, API_VERSION);
    if (!is_known)
        add_own_challenge(&transaction->answer.fields, base);
}

static void answer_token(struct transaction *transaction, const char *base UNUSED)
{
    const char *login =
        after_scheme(fields_get(&transaction->request.fields, "Authorization"), "Basic ");
    char *token = xasprintf(OWN_TOKEN "%s", login ? login : "");
    struct buffer *body = &transaction->answer.body;

    transaction_answer(transaction, 200, "application/json", slice_of(""));
    json_open(body, NULL, '{');
    json_add_text(body, "token", token);
    json_add_text(body, "access_token", token);
    json_add_number(body, "expires_in", 3600);
    json_close(body, '}');
    free(token);
}

static char *credentials_of(const struct fields *request)
{
    const char *authorization = fields_get(request, "Authorization");
    const char *login = after_scheme(authorization, "Bearer " OWN_TOKEN);

    if (login)
        return *login ? xasprintf("Basic %s", login) : NULL;
    return authorization && *authorization ? xstrdup(authorization) : NULL;
}

static void answer_setup(struct transaction *transaction, const char *base)
{
    transaction_answer(transaction, 200, "text/html; charset=utf-8", slice_of(""));
    fields_add(&transaction->answer.fields, "Content-Security-Policy",
               "default-src 'none'; style-src 'unsafe-inline'");
    setup_write_page(&transaction->config->registries, base, &transaction->answer.body);
}

static bool answer_own_path(struct transaction *transaction)
{
    static const struct {
        const char *path;
        void (*answer)(struct transaction *transaction, const char *base);
    } own[] = {{"/setup", answer_setup},
               {"/setup/", answer_setup},
               {"/v2", answer_ping},
               {"/v2/", answer_ping},
               {TOKEN_PATH, answer_token}};
    const struct request *request = &transaction->request;
    size_t i = 0;

    while (i < ARRAY_LENGTH(own) && !slice_is(path_of_target(request->url.target), own[i].path))
        i++;
    if (i == ARRAY_LENGTH(own) ||
        (own[i].answer != answer_setup &&
         !registry_first_of(&transaction->config->registries, REGISTRY_oci)))
        return false;

    char *base = base_of(transaction);
    if (request->is_get || request->is_head) {
        own[i].answer(transaction, base);
    } else {
        transaction_fail(transaction, 405, "%s takes only GET and HEAD", own[i].path);
        fields_add(&transaction->answer.fields, "Allow", "GET, HEAD");
    }
    free(base);
    return true;
}

/* Moves /t/TOKEN, which conda puts before or after a channel's first segment, from the request's
 * URL to its Authorization, so that no log or key has it. */
static void lift_path_token(const struct registry_config *config, struct request *request)
{
    const char *target = request->url.target, *second = target + 1 + strcspn(target + 1, "/?");
    const struct registry *registry =
        registry_named(config, target + 1, (size_t)(second - target - 1));
    const char *start = registry ? second : target;

    if (strncmp(start, "/t/", strlen("/t/")) != 0)
        return;

    const char *token = start + strlen("/t/"), *end = token + strcspn(token, "/?");
    if (*end == '/' && !registry)
        registry = registry_named(config, end + 1, strcspn(end + 1, "/?"));
    if (*end != '/' || !registry || registry->kind != REGISTRY_conda)
        return;

    char *text = xasprintf(PATH_TOKEN "%.*s", (int)(end - token), token);
    fields_set(&request->fields, "Authorization", text);
    free(text);
    memmove(request->url.text + (start - request->url.text), end, strlen(end) + 1);
}

/* Nothing else of a client's may shape what all will get. */
static void keep_harmless_fields(struct request *request, const struct resource *resource)
{
    static const char *const harmless[] = {"If-*", "Range", "User-Agent", "Via", NULL};
    struct directives said = directives_of_request(&request->fields);
    struct fields kept = {0};

    copy_matching_fields(&kept, &request->fields, harmless);
    if (resource->accept)
        fields_add(&kept, "Accept", resource->accept);
    if (resource->format && !resource->is_zstd && !resource->is_only_listed)
        fields_add(&kept, "Accept-Encoding", "gzip");
    if (said.only_if_cached)
        fields_add(&kept, "Cache-Control", "only-if-cached");
    if (said.max_stale != DIRECTIVE_ABSENT)
        fields_add(&kept, "Cache-Control", "max-stale");
    else if ((said.no_cache || !said.max_age) && resource->type == RESOURCE_CHANGING)
        fields_add(&kept, "Cache-Control", "max-age=0");
    fields_free(&request->fields);
    request->fields = kept;
}

static enum hook_result take_request(struct transaction *transaction, struct pull *pull)
{
    struct request *request = &transaction->request;
    struct resource *resource = &pull->resource;
    bool is_read = (request->is_get || request->is_head) && !request->has_body && !request->upgrade;
    struct error err;
    unsigned refusal = resource_read(resource, pull->kind, pull->target, &request->fields, &err);

    if (!is_read && (refusal || strcmp(request->method, "POST") != 0 ||
                     !path_matches_any(resource->path, pull->kind->read_only_posts))) {
        transaction_fail(transaction, 405,
                         "%s is a read-only mirror; write to the registry itself, at %s",
                         pull->registry->name, pull->registry->upstreams->host);
        fields_add(&transaction->answer.fields, "Allow", "GET, HEAD");
        return HOOK_DONE;
    }
    if (refusal)
        return pull_fail(transaction, refusal, "%s", err.text);
    if (pull->aspect == ASPECT_LISTING && !resource->format)
        return pull_fail(transaction, 404, "this path is not an index");
    if (!is_read)
        resource->type = RESOURCE_RELAYED;
    if (resource->type == RESOURCE_RELAYED)
        fields_remove_each(&request->fields,
                           (const char *const[]){"Authorization", "Cookie", NULL});
    else
        keep_harmless_fields(request, resource);
    return origin_aim(transaction, &err) < 0 ? pull_fail(transaction, 400, "%s", err.text)
                                             : HOOK_DONE;
}

enum hook_result route_pull(struct transaction *transaction)
{
    const struct config *config = transaction->config;
    struct request *request = &transaction->request;
    const struct registry *registry;

    /* A steered host's own paths come first. */
    if (!transaction_addresses_lfcd(transaction) ||
        (!transaction->is_for_lfcd && rules_match_listed(config->rules, &request->url)))
        return HOOK_PASS;
    if (answer_own_path(transaction))
        return HOOK_DONE;
    lift_path_token(&config->registries, request);

    char *target = locate(&config->registries, request->url.target, &registry);
    if (!target)
        return HOOK_PASS;
    pull_begin(transaction, registry, target, base_of(transaction),
               credentials_of(&request->fields));
    if (!registry)
        return pull_fail(transaction, 404,
                         "lfcd does not mirror the registry in this request's \"ns\"; add a "
                         "registry line for it");
    transaction->service = registry->name;
    return take_request(transaction, pull_of(transaction));
}
