/* The manifests and blobs of an OCI image. */
#include <string.h>
#include <sys/utsname.h>

#include "base/alloc.h"
#include "lfcctl/artifacts/listing.h"

enum { MAX_MANIFESTS = 1000 };

static char *own_platform(void)
{
    static const char *const names[][2] = {
        {"x86_64", "amd64"}, {"aarch64", "arm64"}, {"armv7l", "arm/v7"}, {"i686", "386"}};
    struct utsname system;

    uname(&system);
    for (size_t i = 0; i < ARRAY_LENGTH(names); i++)
        if (strcmp(system.machine, names[i][0]) == 0)
            return xasprintf("linux/%s", names[i][1]);
    return xasprintf("linux/%s", system.machine);
}

/* OS/ARCHITECTURE[/VARIANT], for the caller to free. */
static char *platform_of(const json_t *descriptor)
{
    const json_t *platform = json_object_get(descriptor, "platform");
    const char *variant = text_of(platform, "variant");

    return xasprintf("%s/%s%s%s", text_of(platform, "os"), text_of(platform, "architecture"),
                     *variant ? "/" : "", variant);
}

/* Adds the digests of an index's manifests for one platform, and of those that are for any. */
static int choose_manifests(const json_t *manifests, const char *wanted, struct url_list *digests,
                            struct error *err)
{
    struct buffer offered = {0};
    size_t count = digests->count, index, length = strlen(wanted);
    const json_t *descriptor;

    json_array_foreach(manifests, index, descriptor)
    {
        char *platform = platform_of(descriptor);

        if (strcmp(wanted, "all") == 0 || strcmp(platform, "/") == 0 ||
            (strncmp(platform, wanted, length) == 0 && strchr("/", platform[length])))
            url_list_push(digests, xstrdup(text_of(descriptor, "digest")));
        else if (strcmp(platform, "unknown/unknown") != 0)
            buffer_printf(&offered, " %s", platform);
        free(platform);
    }
    if (digests->count == count)
        error_set(err, "the image is not made for %s; --platform can be one of:%s", wanted,
                  buffer_text(&offered));
    buffer_free(&offered);
    return digests->count == count ? -1 : 0;
}

static int choose_platforms(const struct listing *listing, const json_t *manifests,
                            struct url_list *digests, struct error *err)
{
    const struct option_list *platforms = &listing->invocation->platforms;
    char *own = own_platform();
    int rc = platforms->count ? 0 : choose_manifests(manifests, own, digests, err);

    for (size_t i = 0; i < platforms->count && rc == 0; i++)
        rc = choose_manifests(manifests, ((char **)platforms->items)[i], digests, err);
    free(own);
    return rc;
}

/* A layer with `urls` is not the registry's to give. */
static void add_blob(const struct listing *listing, const char *root, const json_t *descriptor)
{
    if (*text_of(descriptor, "digest") && !json_array_size(json_object_get(descriptor, "urls")))
        url_list_push(listing->files,
                      path_with(xasprintf("%s/blobs/", root), text_of(descriptor, "digest"), ":"));
}

static int add_manifest(const struct listing *listing, const char *root, const json_t *manifest,
                        struct url_list *references, struct error *err)
{
    const json_t *manifests = json_object_get(manifest, "manifests"), *layer;
    size_t index;

    if (manifests)
        return choose_platforms(listing, manifests, references, err);
    if (!json_is_array(json_object_get(manifest, "layers")))
        return error_set(err, "the image's manifest is of a kind that lists no layers");
    add_blob(listing, root, json_object_get(manifest, "config"));
    json_array_foreach(json_object_get(manifest, "layers"), index, layer)
    {
        add_blob(listing, root, layer);
    }
    return 0;
}

/* What a tag stands for depends on Accept, so lfcd keeps an answer for each set of types. Each set
 * that has this manifest's type costs the registry one HEAD. */
static int read_tag_as_any_client(const struct listing *listing, const char *path,
                                  const json_t *manifest, struct error *err)
{
    static const char *const types[] = {
        "application/vnd.oci.image.manifest.v1+json",
        "application/vnd.oci.image.index.v1+json",
        "application/vnd.docker.distribution.manifest.v2+json",
        "application/vnd.docker.distribution.manifest.list.v2+json",
    };
    const char *own = text_of(manifest, "mediaType");
    int rc = 0;

    if (!*own)
        own = types[json_object_get(manifest, "manifests") != NULL];
    for (unsigned subset = 1; subset < 1U << ARRAY_LENGTH(types) && rc == 0; subset++) {
        struct buffer accept = {0};

        for (size_t i = 0; i < ARRAY_LENGTH(types); i++)
            if (subset >> i & 1)
                buffer_printf(&accept, "%s%s", accept.length ? ", " : "", types[i]);
        if (strstr(accept.data, own)) {
            json_t *report = listing_read(listing, xstrdup(path), accept.data, err);

            rc = report ? 0 : -1;
            json_decref(report);
        }
        buffer_free(&accept);
    }
    return rc;
}

/* [HOST/]REPOSITORY[:TAG][@DIGEST]. A host is left out, since the registry is named already. */
int list_image(const struct listing *listing, const char *image, struct error *err)
{
    size_t first = strcspn(image, "/");

    if (image[first] && (strcspn(image, ".:") < first || strncmp(image, "localhost/", 10) == 0))
        image += first + 1;

    size_t length = strcspn(image, ":@");
    const char *digest = strchr(image, '@');
    char *root = xasprintf("/v2/%s/%.*s", listing->name, (int)length, image);
    struct url_list references = {0};
    int rc = 0;

    url_list_push(&references,
                  xstrdup(digest ? digest + 1 : (image[length] ? image + length + 1 : "latest")));
    for (size_t i = 0; i < references.count && rc == 0; i++) {
        char *path = path_with(xasprintf("%s/manifests/", root), references.items[i], ":");
        json_t *manifest = listing_parse(listing_read(listing, xstrdup(path), "*/*", err), err);

        rc = manifest ? add_manifest(listing, root, manifest, &references, err) : -1;
        if (rc == 0 && i == 0 && !digest)
            rc = read_tag_as_any_client(listing, path, manifest, err);
        free(path);
        if (references.count > MAX_MANIFESTS)
            rc = error_set(err, "the image has more than %d manifests", MAX_MANIFESTS);
        json_decref(manifest);
    }
    url_list_free(&references);
    free(root);
    return rc;
}
