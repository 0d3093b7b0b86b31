#include "modules/registry/kind.h"

#include "base/alloc.h"
#include "http/path.h"

enum { MAX_PATH_BYTES = 2048 };

const struct kind *kind_of(const struct registry *registry)
{
#define X(name) &name##_kind,
    static const struct kind *const kinds[] = {REGISTRY_KINDS(X)};
#undef X

    return kinds[registry->kind];
}

unsigned resource_read(struct resource *resource, const struct kind *kind, const char *target,
                       const struct fields *request, struct error *err)
{
    struct slice path = path_of_target(target);

    *resource = (struct resource){0};
    if (path.length > MAX_PATH_BYTES) {
        error_set(err, "the path is longer than %d bytes", MAX_PATH_BYTES);
        return 414;
    }
    if (path_may_climb(path)) {
        error_set(err, "the path may lead out of the registry");
        return 400;
    }
    resource->path = path_normalized(path);
    resource->query = xstrdup(target + path.length);
    if (path_matches_any(resource->path, kind->fixed_paths))
        resource->type = RESOURCE_FIXED;
    if (kind->classify && !kind->classify(resource, request)) {
        error_set(err, "this kind of registry has no such path; /setup has each client's settings");
        return 404;
    }
    return 0;
}

void resource_free(struct resource *resource)
{
    free(resource->path);
    free(resource->query);
    free(resource->upstream_path);
    free(resource->accept);
    free(resource->repository);
    for (size_t i = 0; i < ARRAY_LENGTH(resource->index); i++)
        free(resource->index[i].path);
    free(resource->pattern_index);
    *resource = (struct resource){0};
}
