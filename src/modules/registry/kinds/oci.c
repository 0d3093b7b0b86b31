/* The OCI distribution protocol. The root is /v2/, and a repository's name has slashes, so a path
 * is read from the right.
 *
 * A tag is a pointer to a manifest, so it is revalidated by HEAD, which Docker Hub does not count
 * as a pull. A repository's blob is a pointer to the registry's one copy: to know its digest is not
 * to have access to it. */
#include <string.h>

#include "base/alloc.h"
#include "base/json.h"
#include "modules/registry/kind.h"

#define DIGEST_FIELD "Docker-Content-Digest"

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
    resource->digest = digest_of_labelled(slice_of(reference));
    resource->type = resource->digest.length ? RESOURCE_FIXED : RESOURCE_CHANGING;
    resource->is_pointer = true;
    if (!path_matches(section, "/manifests/*"))
        return path_matches(section, "/blobs/*") && resource->digest.length;
    resource->is_pointer = !resource->digest.length;
    resource->accept = accepted_manifests(resource->is_pointer ? request : &(struct fields){0});
    return true;
}

static bool is_blob(const struct resource *resource)
{
    return resource->repository &&
           path_matches(resource->upstream_path + strlen("v2/") + strlen(resource->repository),
                        "/blobs/*");
}

static bool describe(const struct response *head, uint64_t length, struct fields *description)
{
    if (head->status != 200)
        return false;
    copy_matching_fields(description, &head->fields,
                         (const char *const[]){"Content-Type", DIGEST_FIELD, NULL});
    if (length != LENGTH_UNKNOWN)
        set_number_field(description, SIZE_FIELD, length);
    return true;
}

static bool follow(struct resource *pointer, const struct fields *description)
{
    const char *name = fields_get(description, DIGEST_FIELD);
    const char *type = fields_get(description, "Content-Type");

    if (is_blob(pointer)) {
        replace_text(&pointer->path, xasprintf("blobs/%s", last_segment(pointer->path)));
        pointer->is_behind_pointers = true;
        return true;
    }
    /* The digest of an old, signed manifest is not that of its bytes. */
    if (!name || (type && strstr(type, "manifest.v1+prettyjws")))
        return false;
    pointer->digest = digest_of_labelled(slice_of(name));
    if (!pointer->digest.length)
        return false;
    replace_text(&pointer->path, path_beside(pointer->path, name));
    replace_text(&pointer->upstream_path, xasprintf("v2/%s", pointer->path));
    replace_text(&pointer->accept, accepted_manifests(&(struct fields){0}));
    return true;
}

static void label(const struct resource *resource, const char *url, struct fields *reply)
{
    if (resource->digest.length)
        fields_set(reply, DIGEST_FIELD, last_segment(resource->path));
    if (!is_blob(resource))
        return;
    fields_set(reply, "Content-Type", "application/octet-stream");
    fields_set(reply, "Location", url); /* Ollama insists on one */
}

static void write_error(struct buffer *out, const struct resource *resource, unsigned status,
                        const char *cause)
{
    const char *absent = is_blob(resource)  ? "BLOB_UNKNOWN"
                         : resource->accept ? "MANIFEST_UNKNOWN"
                                            : "NAME_UNKNOWN";

    json_open(out, NULL, '{');
    json_open(out, "errors", '[');
    json_open(out, NULL, '{');
    json_add_text(out, "code",
                  status == 401   ? "UNAUTHORIZED"
                  : status == 403 ? "DENIED"
                  : status == 404 ? absent
                  : status == 429 ? "TOOMANYREQUESTS"
                  : status < 500  ? "UNSUPPORTED"
                                  : "UNAVAILABLE");
    json_add_text(out, "message", cause);
    json_close(out, '}');
    json_close(out, ']');
    json_close(out, '}');
}

const struct kind oci_kind = {
    .classify = classify,
    .describe = describe,
    .follow = follow,
    .label = label,
    .write_error = write_error,
    .settings =
        (const struct client_setting[]){
            {"Podman, Buildah and Skopeo, in /etc/containers/registries.conf",
             "[[registry]]\n"
             "location = \"{upstream}\"\n"
             "[[registry.mirror]]\n"
             "location = \"{host}/{name}\"\n"
             "?insecure = true\n"},
            {"containerd", "mkdir -p /etc/containerd/certs.d/{upstream}\n"
                           "cat >/etc/containerd/certs.d/{upstream}/hosts.toml <<END\n"
                           "[host.\"{base}\"]\n"
                           "capabilities = [\"pull\", \"resolve\"]\n"
                           "END\n"},
            {"Apptainer", "?export APPTAINER_NOHTTPS=1\n"
                          "apptainer pull docker://{host}/{name}/REPOSITORY:TAG\n"},
            {"Helm", "helm pull oci://{host}/{name}/REPOSITORY \\\n"
                     "?    --plain-http \\\n"
                     "    --version VERSION\n"},
            {0},
        },
    .settings_of_first =
        (const struct client_setting[]){
            {"Docker, in /etc/docker/daemon.json (for Docker Hub only)",
             "{\n"
             "?    \"insecure-registries\": [\"{host}\"],\n"
             "    \"registry-mirrors\": [\"{base}\"]\n"
             "}\n"},
            {"Ollama, if this is its registry", "ollama pull \\\n"
                                                "?    --insecure \\\n"
                                                "    {host}/library/MODEL\n"},
            {0},
        },
};
