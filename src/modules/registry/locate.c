#include "modules/registry/locate.h"

#include <string.h>

#include "base/alloc.h"
#include "http/path.h"

#define DOCKER_HUB "docker.io"

/* NAME=VALUE in the query, or NULL. */
static const char *find_argument(const char *target, const char *name)
{
    for (const char *at = strchr(target, '?'); at; at = strchr(at, '&'))
        if (strncmp(++at, name, strlen(name)) == 0 && at[strlen(name)] == '=')
            return at;
    return NULL;
}

char *query_argument(const char *target, const char *name)
{
    const char *value = find_argument(target, name);
    struct buffer decoded = {0};

    if (!value)
        return NULL;
    value += strlen(name) + 1;
    path_decode((struct slice){value, strcspn(value, "&")}, &decoded);
    return buffer_take(&decoded);
}

static void remove_argument(char *target, const char *name)
{
    for (const char *found; (found = find_argument(target, name));) {
        char *start = target + (found - target), *end = strchrnul(start, '&');

        if (*end)
            memmove(start, end + 1, strlen(end));
        else
            start[-1] = '\0';
    }
}

static bool is_docker_hub(const struct registry *registry)
{
    static const char *const hosts[] = {DOCKER_HUB, "*.docker.io", "registry.hub.docker.com",
                                        "mirror.gcr.io", NULL};

    return strcmp(registry->name, DOCKER_HUB) == 0 ||
           path_matches_any(registry->upstreams->host, hosts);
}

char *image_host_of(const struct registry *registry)
{
    return is_docker_hub(registry) ? xstrdup(DOCKER_HUB) : url_authority(registry->upstreams);
}

/* If the path begins with a registry's name, moves *path past that. */
static const struct registry *take_name(const struct registry_config *config, const char **path)
{
    size_t length = strcspn(*path, "/?");
    const struct registry *registry = registry_named(config, *path, length);

    if (registry)
        *path += length + ((*path)[length] == '/');
    return registry;
}

static const struct registry *find_namespace(const struct registry_config *config, const char *name)
{
    const struct registry *registries = config->list.items;
    const struct registry *found = registry_named(config, name, strlen(name));

    if (found && found->kind != REGISTRY_oci)
        found = NULL;
    for (size_t i = 0; i < config->list.count && !found; i++) {
        char *host = image_host_of(&registries[i]);

        if (registries[i].kind == REGISTRY_oci &&
            (strcasecmp(name, host) == 0 || strcasecmp(name, registries[i].upstreams->host) == 0))
            found = &registries[i];
        free(host);
    }
    return found;
}

/* Of the REPOSITORY in REPOSITORY/SECTION/REFERENCE; -1 for any other path. */
static int repository_parts(const char *target)
{
    static const char *const sections[] = {"manifests/", "blobs/", "tags/", "referrers/"};
    const char *section = target, *reference = target;
    int slashes = 0;

    for (const char *at = target; *at && *at != '?'; at++) {
        if (*at == '/') {
            section = reference;
            reference = at + 1;
            slashes++;
        }
    }
    for (size_t i = 0; i < ARRAY_LENGTH(sections); i++)
        if (strncmp(section, sections[i], strlen(sections[i])) == 0)
            return slashes - 1;
    return -1;
}

/* Moves *path past the registry's name, if it has one. */
static const struct registry *choose_under_v2(const struct registry_config *config,
                                              const char **path)
{
    char *namespace = query_argument(*path, "ns");
    const struct registry *usual =
        namespace ? find_namespace(config, namespace) : registry_first_of(config, REGISTRY_oci);
    const char *rest = *path;
    const struct registry *named = take_name(config, &rest);

    /* containerd adds `ns` even to a path that has the name. */
    bool has_name = named && named->kind == REGISTRY_oci &&
                    (namespace && usual ? named == usual && repository_parts(rest) > 1
                                        : repository_parts(rest) != 0);
    free(namespace);
    if (has_name)
        *path = rest;
    return has_name ? named : usual;
}

char *locate(const struct registry_config *config, const char *target,
             const struct registry **registry)
{
    const char *path = target + 1;

    if (path_matches(path, "v2/*") && registry_first_of(config, REGISTRY_oci)) {
        path += strlen("v2/");
        *registry = choose_under_v2(config, &path);
    } else if (!(*registry = take_name(config, &path))) {
        return NULL;
    } else if ((*registry)->kind != REGISTRY_oci) {
        return xstrdup(path);
    } else if (path_matches(path, "v2/*")) {
        path += strlen("v2/");
    }

    bool is_official = *registry && is_docker_hub(*registry) && repository_parts(path) == 1;
    char *rest = xasprintf("%s%s", is_official ? "library/" : "", path);
    remove_argument(rest, "ns");
    return rest;
}
