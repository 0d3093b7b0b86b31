/* The OCI distribution protocol. The root is /v2/, and a repository's name has slashes, so a path
 * is read from the right. */
#include <string.h>

#include "base/alloc.h"
#include "modules/registry/kind.h"

/* Clients list the same types in different orders, which would each make a variant. One that names
 * none of these gets what the registry likes best. */
static char *accepted_manifests(const struct fields *request)
{
    static const char *const types[] = {
        "application/vnd.oci.image.index.v1+json",
        "application/vnd.oci.image.manifest.v1+json",
        "application/vnd.docker.distribution.manifest.list.v2+json",
        "application/vnd.docker.distribution.manifest.v2+json",
    };
    struct buffer all = {0}, named = {0};

    for (size_t i = 0; i < ARRAY_LENGTH(types); i++) {
        buffer_printf(&all, "%s%s", i ? ", " : "", types[i]);
        if (accept_weight(request, types[i]) > 0)
            buffer_printf(&named, "%s%s", named.length ? ", " : "", types[i]);
    }
    buffer_free(named.length ? &all : &named);
    return buffer_take(named.length ? &named : &all);
}

static bool classify(struct resource *resource, const struct fields *request)
{
    const char *path = resource->path, *reference = last_segment(path);
    const char *section =
        reference > path ? memrchr(path, '/', (size_t)(reference - 1 - path)) : NULL;

    if (!section || !*reference)
        return false;
    resource->repository = xstrndup(path, (size_t)(section - path));
    resource->upstream_path = xasprintf("v2/%s", path);
    if (resource
            ->repository[strspn(resource->repository, "abcdefghijklmnopqrstuvwxyz0123456789._-/")])
        return false;
    if (strcmp(section, "/tags/list") == 0 || path_matches(section, "/referrers/*"))
        return true;

    *resource->query = '\0';
    resource->hash = hash_parse(slice_of(reference));
    resource->type = resource->hash.algorithm ? RESOURCE_FIXED : RESOURCE_CHANGING;
    if (!path_matches(section, "/manifests/*"))
        return path_matches(section, "/blobs/*") && resource->hash.algorithm;
    resource->accept = accepted_manifests(resource->hash.algorithm ? &(struct fields){0} : request);
    return true;
}

const struct kind oci_kind = {
    .name = "oci",
    .classify = classify,
    .settings =
        (const struct client_setting[]){
            {"Any client, by the image's name", "podman pull {host}/{name}/REPOSITORY:TAG\n"},
            {0},
        },
};
