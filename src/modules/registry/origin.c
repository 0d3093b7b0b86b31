#include <openssl/evp.h>
#include <string.h>

#include "base/alloc.h"
#include "http/path.h"
#include "modules/registry/pull.h"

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
    if (pull_path_token(pull, upstream->userinfo))
        return xstrdup(upstream->userinfo);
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

static enum hook_result put_token_in_path(const struct url *upstream, const char *token,
                                          struct fetch_plan *plan, struct error *err)
{
    const char *rest = below(upstream, plan->url.text);
    int before = (int)(strlen(upstream->text) - strlen(strchrnul(token, '/')));

    if (!rest || path_matches(rest, "t/*"))
        return HOOK_DONE;
    return aim_plan(plan, xasprintf("%.*st/%s/%s", before, upstream->text, token, rest), err);
}

static enum hook_result authorize(struct transaction *transaction, const struct url *upstream,
                                  struct fetch_plan *plan, struct error *err)
{
    char *login = url_same_origin(&plan->url, upstream) ? login_for(transaction, upstream) : NULL;
    const char *token = pull_path_token(pull_of(transaction), login);
    enum hook_result result = HOOK_DONE;

    if (login && token) {
        if (path_is_plain_name(token) ||
            (upstream->userinfo && strcmp(login, upstream->userinfo) == 0))
            result = put_token_in_path(upstream, token, plan, err);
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
        if (pull->probes_by_get)
            fields_set(&plan->fields, "Range", "bytes=0-0");
        else
            plan->method = "HEAD";
        plan->follows_redirects = !pull->kind->describes_by_redirect;
    }
    if (pull->detour.text && url_same_origin(&pull->detour, upstream))
        plan_redirect(plan, url_copy(&pull->detour));
    return authorize(transaction, upstream, plan, err);
}
