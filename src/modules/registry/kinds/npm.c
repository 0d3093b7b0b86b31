/* The npm registry. A tarball keeps its upstream path, PACKAGE/-/FILE, which lock files rely on. */
#include <string.h>

#include "base/alloc.h"
#include "base/json.h"
#include "base/json_member.h"
#include "http/path.h"
#include "modules/registry/kind.h"

#define SHORT_TYPE "application/vnd.npm.install-v1+json"
#define SHORT_FORM SHORT_TYPE ", application/json;q=0.8"
#define FULL_FORM "application/json"

/* Of the NAME or @SCOPE/NAME with which a path begins. */
static size_t package_length(const char *path)
{
    size_t length = strcspn(path, "/");

    return *path == '@' && path[length] ? length + 1 + strcspn(path + length + 1, "/") : length;
}

/* NULL if neither the URL nor a version gives the file a name. */
static char *tarball_path(const char *packument, const char *url, const char *version)
{
    char *package = xstrndup(packument, package_length(packument));
    char *upstream = path_normalized((struct slice){url, strcspn(url, "?#")});
    const char *file = NULL;
    char *path = NULL;

    for (const char *at = upstream; (at = strstr(at, "/-/")); at++)
        file = at + strlen("/-/");
    if (file && path_matches(file, "*.tgz") && !path_may_climb(slice_of(file))) {
        path = xasprintf("%s/-/%s", package, file);
    } else if (version) {
        path = segment_escaped(slice_of(version));
        replace_text(&path, xasprintf("%s/-/%s-%s.tgz", package, last_segment(package), path));
    }
    free(upstream);
    free(package);
    return path;
}

static bool edit_dist(struct rewriter *packument, json_t *dist)
{
    const struct splitter *splitter = &packument->splitter;
    const char *url = text_of(dist, "tarball");
    const char *version =
        strcmp(splitter->selector, "dist") == 0 ? NULL : buffer_text(&splitter->names[1]);
    char *path = *url ? tarball_path(packument->path, url, version) : NULL;
    struct digest digest = digest_of_integrity(text_of(dist, "integrity"));

    if (!digest.length)
        digest = digest_of_hex(slice_of(text_of(dist, "shasum")));

    char *link = path ? rewriter_link(packument, path, url, digest) : NULL;
    free(path);
    return rewriter_set_link(dist, "tarball", link);
}

/* The second selector is for PACKAGE/VERSION, which describes one version. */
static const struct index_format packument_format = {
    &json_syntax, (const char *const[]){"versions.*.dist", "dist", NULL}, .edit_json = edit_dist};

static bool classify(struct resource *resource, const struct fields *request)
{
    char *path = resource->path, *slash = *path == '@' ? strstr(path, "%2F") : NULL;

    if (!*path || path_matches(path, "-/*")) {
        resource->type = strcmp(path, "-/npm/v1/keys") == 0 ? RESOURCE_CHANGING : RESOURCE_RELAYED;
        return true;
    }
    if (slash && slash < strchrnul(path, '/')) {
        *slash = '/';
        memmove(slash + 1, slash + strlen("%2F"), strlen(slash + strlen("%2F")) + 1);
    }

    size_t length = package_length(path);
    if (path_matches(path + length, "/-/?*")) {
        resource->type = RESOURCE_FIXED;
        resource->index[0] = (struct index_form){xstrndup(path, length), SHORT_FORM};
        resource->index[1] = (struct index_form){xstrndup(path, length), FULL_FORM};
        return true;
    }
    if (*path == '@' && (slash = strchr(path, '/')))
        resource->upstream_path = xasprintf("%.*s%%2f%s", (int)(slash - path), path, slash + 1);
    resource->accept = xstrdup(accept_weight(request, SHORT_TYPE) > 0 ? SHORT_FORM : FULL_FORM);
    resource->format = &packument_format;
    return true;
}

static void write_error(struct buffer *out, const struct resource *resource UNUSED,
                        unsigned status UNUSED, const char *cause)
{
    json_open(out, NULL, '{');
    json_add_text(out, "error", cause);
    json_close(out, '}');
}

const struct kind npm_kind = {
    .read_only_posts =
        (const char *const[]){"-/npm/v1/security/advisories/bulk", "-/npm/v1/security/audits",
                              "-/npm/v1/security/audits/quick", NULL},
    .classify = classify,
    .write_error = write_error,
    .settings =
        (const struct client_setting[]){
            {"npm, pnpm and Yarn 1", "npm config set registry {url}/\n"},
            {"Yarn 2 and later", "yarn config set --home npmRegistryServer {url}/\n"
                                 "?yarn config set --home unsafeHttpWhitelist {hostname}\n"},
            {0},
        },
};
