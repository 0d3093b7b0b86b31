#include "modules/registry/pull.h"

#include <string.h>

#include "base/alloc.h"

static const char *const aspect_names[] = {"content", "head", "listing"};

void pull_begin(struct transaction *transaction, const struct registry *registry, char *target,
                char *base, char *credentials)
{
    const struct fields *fields = &transaction->request.fields;
    const char *aspect = fields_get(fields, ASPECT_FIELD);
    struct pull *pull = transaction->module_state = xmalloc(sizeof *pull);

    *pull = (struct pull){.registry = registry,
                          .kind = registry ? kind_of(registry) : &oci_kind,
                          .target = target,
                          .base = base,
                          .credentials = credentials,
                          .takes_gzip = weight_in(fields, "Accept-Encoding", "gzip") > 0};
    for (size_t i = 0; aspect && i < ARRAY_LENGTH(aspect_names); i++)
        if (strcmp(aspect, aspect_names[i]) == 0)
            pull->aspect = (enum aspect)i;
}

const char *pull_path_token(const struct pull *pull, const char *login)
{
    return pull->kind == &conda_kind && login && path_matches(login, PATH_TOKEN "*")
               ? login + strlen(PATH_TOKEN)
               : NULL;
}

void pull_write_error(struct transaction *transaction)
{
    const struct pull *pull = pull_of(transaction);
    struct answer *answer = &transaction->answer;

    if (!pull || !pull->kind->write_error)
        return;
    buffer_truncate(&answer->body, 0);
    pull->kind->write_error(&answer->body, &pull->resource, answer->status,
                            transaction->outcome.error);
    fields_set(&answer->fields, "Content-Type", "application/json");
}

struct internal_request pull_related(const struct pull *pull, const char *target,
                                     const char *accept, enum aspect aspect, bool has_credentials)
{
    char *path = xasprintf("/%s/%s%s", pull->registry->name,
                           pull->registry->kind == REGISTRY_oci ? "v2/" : "", target);
    struct fields fields = {0};
    struct error ignored;
    struct url url;

    if (url_compose(URL_HTTP, "lfcd.invalid", path, &url, &ignored) < 0)
        abort(); /* every target is a request's, or is normalized */
    free(path);
    fields_add(&fields, ASPECT_FIELD, aspect_names[aspect]);
    fields_add(&fields, "User-Agent", "lfcache/" PACKAGE_VERSION);
    if (accept)
        fields_add(&fields, "Accept", accept);
    if (has_credentials)
        fields_add(&fields, "Authorization", pull->credentials);
    return (struct internal_request){.request = request_make("GET", url, fields),
                                     .is_for_lfcd = true};
}
