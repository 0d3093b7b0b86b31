#include "config/registries.h"

#include <string.h>
#include <xxhash.h>

#include "base/alloc.h"
#include "base/lines.h"
#include "http/path.h"
#include "rules/route.h"

#define BLANKS " \t"

static const char *const kind_names[] = {
#define X(name) #name,
    REGISTRY_KINDS(X)
#undef X
};

const char *registry_kind_name(enum registry_kind kind)
{
    return kind_names[kind];
}

static char *trimmed(const char *text, const char *end)
{
    struct slice slice = slice_trim((struct slice){text, (size_t)(end - text)});

    return xstrndup(slice.text, slice.length);
}

/* A folder on the web. The result ends with a slash. */
static int parse_folder(const char *text, struct url *url, struct error *err)
{
    char *folder = xasprintf("%s%s", text, *text && text[strlen(text) - 1] == '/' ? "" : "/");
    int rc = url_parse(folder, url, err);

    free(folder);
    if (rc < 0)
        return -1;
    if (url->scheme == URL_FTP)
        return error_set(err, "the URL's scheme is not http or https");
    if (strpbrk(text, "?#") || path_may_climb(slice_of(url->target)))
        return error_set(err, "the URL may have no query, fragment or \"..\"");
    return 0;
}

static void lift_path_token(struct url *url)
{
    char *start = strstr(url->text + (url->target - url->text), "/t/");
    const char *token = start ? start + strlen("/t/") : "";

    if (!*token || url->userinfo)
        return;

    const char *end = strchr(token, '/');
    url->userinfo = xasprintf(PATH_TOKEN "%.*s", (int)strlen(token) - 1, token);
    memmove(start, end, strlen(end) + 1);
}

static int check_name(const struct registry *registry, struct error *err)
{
    const char *name = registry->name;

    if (!path_is_plain_name(name))
        return error_set(err, "a name is made of letters, digits, \"-\", \"_\" and \".\"");
    if (strcmp(name, "v2") == 0 || strcmp(name, "setup") == 0)
        return error_set(err, "lfcd itself answers under /%s, so choose another name", name);
    if (registry->kind == REGISTRY_oci && strpbrk(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ"))
        return error_set(err, "the name becomes part of images' names, so it must be lower case");
    return 0;
}

static void release_registry(void *value)
{
    struct registry *registry = value;

    for (size_t i = 0; i < registry->upstream_count; i++)
        url_free(&registry->upstreams[i]);
    free(registry->upstreams);
    free(registry->name);
    free(registry->key_prefix);
    if (registry->secret)
        explicit_bzero(registry->secret, strlen(registry->secret));
    free(registry->secret);
    *registry = (struct registry){0};
}

static void derive_key_and_rules(struct registry *registry)
{
    const char *url = registry->upstreams->text, *kind = kind_names[registry->kind];
    struct rule *rules = registry->rules;

    registry->key_prefix = xasprintf(REGISTRY_KEY_PREFIX "%s@%08x/", registry->name,
                                     XXH32(url, strlen(url), XXH32(kind, strlen(kind), 0)));
    for (size_t i = 0; i < REGISTRY_RULES; i++)
        rules[i] = (struct rule){.name = registry->name,
                                 .label = registry->name,
                                 .kind = KIND_PACKAGE,
                                 .content = CONTENT_FIXED};
    rules[RULE_FOR_CHANGING].kind = KIND_INDEX;
    rules[RULE_FOR_CHANGING].content = CONTENT_HTTP;
    rules[RULE_FOR_CHANGING].keeps_absence = rules[RULE_FOR_FIXED].keeps_absence = true;
    rules[RULE_FOR_VERIFIED].kind = KIND_FILE;
    rules[RULE_FOR_VERIFIED].ignores_etag = true;
    rules[RULE_FOR_PRIVATE].confirms = true;
}

/* No message repeats the URL, which may hold a password. */
static int parse_registry(const char *text, void *value, struct error *err)
{
    struct registry *registry = value;
    const char *equals = text + strcspn(text, "=:"), *colon = strchr(equals, ':');

    if (*equals != '=' || !colon || strncmp(colon, "://", 3) == 0)
        return error_set(err,
                         "a registry is NAME=KIND:URL, as in py=pypi:https://example.org/simple");

    char *kind_name = trimmed(equals + 1, colon);
    int kind = option_choose(kind_name, kind_names, ARRAY_LENGTH(kind_names), err);
    if (kind < 0)
        error_advise(err, "container images are oci, and pip's packages are pypi");
    free(kind_name);
    *registry = (struct registry){trimmed(text, equals), (enum registry_kind)MAX(kind, 0),
                                  xcalloc(1, sizeof(struct url)), .upstream_count = 1};
    if (kind >= 0 && check_name(registry, err) == 0 &&
        parse_folder(colon + 1 + strspn(colon + 1, BLANKS), registry->upstreams, err) == 0) {
        if (registry->kind == REGISTRY_conda)
            lift_path_token(registry->upstreams);
        derive_key_and_rules(registry);
        return 0;
    }
    error_wrap(err, "\"%.80s\"", registry->name);
    release_registry(registry);
    return -1;
}

static int parse_public_url(const char *text, void *value, struct error *err)
{
    struct url url;
    int rc = parse_folder(text, &url, err);

    if (rc == 0 && url.userinfo)
        rc = error_set(
            err, "every client would see the login in this URL; leave the user and password out");
    if (rc == 0)
        *(char **)value = xstrndup(url.text, strlen(url.text) - 1);
    url_free(&url);
    return rc;
}

static void release_text(void *value)
{
    free(*(char **)value);
}

const struct option_type registry_type = {sizeof(struct registry), parse_registry,
                                          release_registry};
const struct option_type public_url_type = {sizeof(char *), parse_public_url, release_text};

static struct registry *find(const struct option_list *list, const char *name, size_t length)
{
    struct registry *registries = list->items;

    for (size_t i = 0; i < list->count; i++)
        if (strncmp(registries[i].name, name, length) == 0 && !registries[i].name[length])
            return &registries[i];
    return NULL;
}

const struct registry *registry_named(const struct registry_config *config, const char *name,
                                      size_t length)
{
    return find(&config->list, name, length);
}

const struct registry *registry_first_of(const struct registry_config *config,
                                         enum registry_kind kind)
{
    const struct registry *registries = config->list.items;

    for (size_t i = 0; i < config->list.count; i++)
        if (registries[i].kind == kind)
            return &registries[i];
    return NULL;
}

static void join_fallbacks(struct option_list *list, struct findings *findings)
{
    struct registry *lines = list->items;
    size_t line_count = list->count;

    list->count = 0;
    for (size_t i = 0; i < line_count; i++) {
        struct registry *first = find(list, lines[i].name, strlen(lines[i].name));

        if (!first) {
            lines[list->count++] = lines[i];
            continue;
        }
        if (first->kind != lines[i].kind)
            findings_error(findings, "registry: %s is of the kind %s, so its fallback cannot be %s",
                           first->name, kind_names[first->kind], kind_names[lines[i].kind]);
        first->upstreams =
            xreallocarray(first->upstreams, first->upstream_count + 1, sizeof(struct url));
        first->upstreams[first->upstream_count++] = lines[i].upstreams[--lines[i].upstream_count];
        release_registry(&lines[i]);
    }
}

static int read_secret(struct lines *lines, char **secret, struct error *err)
{
    enum lines_result result;
    struct line line;

    while ((result = lines_next(lines, &line, err)) == LINES_READ) {
        if (!line.text[strspn(line.text, BLANKS)])
            continue;
        if (*secret)
            return error_set(err,
                             "%s has more than one line; write only USER:PASSWORD or a token in it",
                             lines_name(lines));
        *secret = trimmed(line.text, line.text + line.length);
    }
    if (result == LINES_END && !*secret)
        return error_set(err, "%s is empty; write USER:PASSWORD or a token in it",
                         lines_name(lines));
    return result == LINES_END ? 0 : -1;
}

static int attach_secret(struct option_list *list, const char *text, struct error *err)
{
    const char *equals = strchr(text, '=');

    if (!equals)
        return error_set(err, "write NAME=FILE, where FILE holds the secret");

    struct slice name = slice_trim((struct slice){text, (size_t)(equals - text)});
    struct registry *registry = find(list, name.text, name.length);
    if (!registry)
        return error_set(err, "no registry is named \"%.*s\"; use the name from a registry line",
                         (int)MIN(name.length, 80), name.text);
    if (registry_has_login(registry))
        return error_set(
            err, "%s has a login already; give it one secret, or a login in its URL, but not both",
            registry->name);

    struct lines *lines = lines_open(equals + 1 + strspn(equals + 1, BLANKS), err);
    if (!lines)
        return -1;
    int rc = read_secret(lines, &registry->secret, err);
    lines_close(lines);
    return rc;
}

static void warn_of_hidden_namespaces(const struct registry_config *config,
                                      struct findings *findings)
{
    /* Docker Hub's, of those that an operator might well call a registry. */
    static const char *const namespaces[] = {
        "amazon", "bitnami", "docker",  "elastic", "github",  "gitlab",
        "google", "grafana", "intel",   "jupyter", "library", "nvidia",
        "ollama", "pytorch", "rancher", "redhat",  "ubuntu",
    };
    const struct registry *first = registry_first_of(config, REGISTRY_oci);

    for (size_t i = 0; i < ARRAY_LENGTH(namespaces); i++) {
        const struct registry *registry =
            registry_named(config, namespaces[i], strlen(namespaces[i]));

        if (registry && registry->kind == REGISTRY_oci)
            findings_warn(findings,
                          "registry: the name %s hides the images %s/* of %s from clients that "
                          "give no registry's name, such as dockerd; a name with a dot hides none",
                          registry->name, registry->name, first->upstreams->host);
    }
}

void registries_prepare(struct registry_config *config, const struct option_list *mirrors,
                        struct findings *findings)
{
    const struct route *routes = mirrors->items;
    char *const *secret_files = config->secret_files.items;
    struct error err;

    join_fallbacks(&config->list, findings);
    for (size_t i = 0; i < config->secret_files.count; i++)
        if (attach_secret(&config->list, secret_files[i], &err) < 0)
            findings_error(findings, "registry-secret: %s", err.text);
    for (size_t i = 0; i < mirrors->count; i++)
        if (registry_named(config, routes[i].name, strlen(routes[i].name)) ||
            (strcmp(routes[i].name, "v2") == 0 && registry_first_of(config, REGISTRY_oci)))
            findings_error(findings,
                           "mirror: a registry answers under /%s too; give the mirror another name",
                           routes[i].name);
    warn_of_hidden_namespaces(config, findings);
}
