/* Pull-through mirrors of registries. pull.h is the place to start reading. */
#include <string.h>

#include "base/alloc.h"
#include "modules/modules.h"
#include "modules/registry/locate.h"
#include "modules/registry/pull.h"

static enum hook_result cache_key(struct transaction *transaction)
{
    struct pull *pull = pull_of(transaction);

    if (!pull->has_key && access_decide(transaction) == HOOK_WAIT)
        return HOOK_WAIT;
    pull->has_key = true;
    return transaction->answer.status ? HOOK_DONE : finder_find_digest(transaction);
}

static struct transform *transform_body(struct transaction *transaction)
{
    struct pull *pull = pull_of(transaction);

    if (!pull->transform && pull->resource.type != RESOURCE_RELAYED)
        pull->transform = index_transform_create(transaction);
    return pull->transform;
}

static void release(struct transaction *transaction)
{
    struct pull *pull = pull_of(transaction);

    if (!pull)
        return;
    lookup_cancel(&pull->public_copy);
    lookup_cancel(&pull->own_copy);
    subrequest_close(&pull->probe);
    finder_free(pull->finder);
    token_exchange_free(&pull->tokens);
    index_transform_free(pull->transform);
    resource_free(&pull->resource);
    fields_free(&pull->description);
    url_free(&pull->detour);
    free(pull->target);
    free(pull->base);
    free(pull->credentials);
    free(pull);
}

static void link_next_page(const struct pull *pull, struct fields *reply)
{
    const char *query = fields_get(reply, NEXT_PAGE_FIELD);

    if (!query)
        return;

    char *link = xasprintf("<%s%s/%s/%s%s>; rel=\"next\"", pull->base,
                           pull->registry->kind == REGISTRY_oci ? "/v2" : "", pull->registry->name,
                           pull->resource.path, query);
    fields_add(reply, "Link", link);
    free(link);
}

static void describe_file(const struct transaction *transaction, struct fields *reply)
{
    static const char *const describing[] = {"Content-Type",  "Docker-*", "Link", "X-Linked-*",
                                             "X-Repo-Commit", "X-Xet-*",  NULL};
    const struct pull *pull = pull_of(transaction);
    char *url = xasprintf("%s%s", pull->base, transaction->asked.target);

    copy_matching_fields(reply, &pull->description, describing);
    if (pull->resource.type == RESOURCE_FIXED)
        fields_set(reply, "Accept-Ranges", "bytes");
    if (pull->is_followed) { /* the file's lifetime is not the pointer's */
        fields_remove_each(reply, (const char *const[]){"Expires", "Last-Modified", NULL});
        fields_set(reply, "Cache-Control", "no-cache");
    }
    if (pull->kind->label)
        pull->kind->label(&pull->resource, url, reply);
    free(url);
}

static void speak_oci(const struct transaction *transaction, unsigned status, struct fields *reply)
{
    const struct pull *pull = pull_of(transaction);
    const char *target =
        (transaction->asked.text ? &transaction->asked : &transaction->request.url)->target;
    char *namespace = query_argument(target, "ns");

    fields_set(reply, API_VERSION_FIELD, API_VERSION);
    if (namespace && pull->registry)
        fields_set(reply, "OCI-Namespace", namespace);
    if (status == 401)
        add_own_challenge(reply, pull->base);
    free(namespace);
}

static void reply_head(const struct transaction *transaction, bool owns, unsigned status,
                       struct fields *reply)
{
    const struct pull *pull = owns ? pull_of(transaction) : NULL;

    if (pull && pull->aspect == ASPECT_HEAD && transaction->outcome.is_stale)
        fields_add(reply, STALE_FIELD, "");
    if (!pull || transaction->purpose == PURPOSE_SUBREQUEST)
        return;
    if (pull->kind == &oci_kind)
        speak_oci(transaction, status, reply);
    if (status == 200 || status == 206 || status == 304) {
        describe_file(transaction, reply);
        link_next_page(pull, reply);
    }
    if (pull->transform)
        fields_set(reply, "Vary", "Accept, Accept-Encoding");
    if (pull->is_private)
        fields_set(reply, "Cache-Control", "private, no-cache");
    fields_remove_each(reply, (const char *const[]){NEXT_PAGE_FIELD, SOURCE_FIELD, NULL});
}

static void forget_secrets(struct server *server UNUSED)
{
    tokens_forget();
}

const struct module registry_module = {
    .route = route_pull,
    .cache_key = cache_key,
    .upstream_request = origin_ask,
    .upstream_response = origin_answered,
    .transform_body = transform_body,
    .error_body = pull_write_error,
    .release = release,
    .reply_head = reply_head,
    .close = forget_secrets,
};
