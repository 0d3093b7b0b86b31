/* For every kind, a path's normal form is its own, and leads nowhere but below the upstream's URL.
 * The same text is read as a challenge and as Accept. */
#include <assert.h>
#include <string.h>

#include "base/alloc.h"
#include "modules/registry/challenge.h"
#include "modules/registry/kind.h"

static void check_path(const struct kind *kind, const char *target, const struct fields *request)
{
    struct resource resource, again = {0};
    struct error err;

    if (!resource_read(&resource, kind, target, request, &err)) {
        char *upstream =
            xasprintf("/%s/", resource.upstream_path ? resource.upstream_path : resource.path);

        assert(resource.needs_index || (!strstr(upstream, "/../") && !strpbrk(upstream, "?# \n")));
        if (!resource_read(&again, kind, resource.path, request, &err))
            assert(strcmp(resource.path, again.path) == 0 && resource.type == again.type);
        if (resource.pattern_index && kind->expand)
            free(kind->expand("http://h/{prefix}/{version}", &resource));
        free(upstream);
    }
    resource_free(&resource);
    resource_free(&again);
}

int LLVMFuzzerTestOneInput(const char *data, size_t bytes)
{
    char *text = xstrndup(data, bytes);
    struct fields fields = {0}, parameters = {0};

    fields_add(&fields, "Accept", text);
    fields_add(&fields, "WWW-Authenticate", text);
    challenge_find(&fields, "Bearer", &parameters);
#define X(name) check_path(&name##_kind, text, &fields);
    REGISTRY_KINDS(X)
#undef X
    fields_free(&parameters);
    fields_free(&fields);
    free(text);
    return 0;
}
