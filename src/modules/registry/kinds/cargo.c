/* Cargo's sparse index. Clients are told to download crates/NAME/VERSION/download, and lfcd finds
 * the real URL from the `dl` of the origin's config.json. */
#include <ctype.h>
#include <string.h>

#include "base/alloc.h"
#include "base/json_member.h"
#include "http/path.h"
#include "modules/registry/kind.h"

#define CRATES "crates" /* no folder of the index has so long a name */
#define CONFIG "config.json"

static bool edit_config(struct rewriter *index, json_t *config)
{
    const char *pattern = text_of(config, "dl");

    if (!*pattern)
        return false;
    rewriter_list_pattern(index, pattern);
    if (index->is_lent)
        json_object_del(config, "auth-required");
    return index->root &&
           rewriter_set_link(config, "dl", rewriter_link(index, CRATES, NULL, (struct digest){0}));
}

static bool list_version(struct rewriter *index, json_t *version)
{
    char *number = segment_escaped(slice_of(text_of(version, "vers")));
    char *path = xasprintf(CRATES "/%s/%s/download", text_of(version, "name"), number);

    free(rewriter_link(index, path, NULL, digest_of_hex(slice_of(text_of(version, "cksum")))));
    free(path);
    free(number);
    return false;
}

static const struct index_format config_format = {&json_syntax, (const char *const[]){"", NULL},
                                                  .edit_json = edit_config};
static const struct index_format versions_format = {&line_syntax, .edit_json = list_version};

struct crate {
    char *name, *version, *prefix, *lower_prefix;
};

static char *lower_case(char *text)
{
    for (char *c = text; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    return text;
}

static struct crate crate_at(const char *path)
{
    const char *name = path + strlen(CRATES "/"), *version = strchr(name, '/') + 1;
    int length = (int)strcspn(name, "/");
    struct crate crate = {
        .name = xstrndup(name, (size_t)length),
        .version = segment_normalized((struct slice){version, strcspn(version, "/")}),
        .prefix = length < 3    ? xasprintf("%d", length)
                  : length == 3 ? xasprintf("3/%c", *name)
                                : xasprintf("%.2s/%.2s", name, name + 2),
    };

    crate.lower_prefix = lower_case(xstrdup(crate.prefix));
    return crate;
}

static void crate_free(struct crate *crate)
{
    free(crate->name);
    free(crate->version);
    free(crate->prefix);
    free(crate->lower_prefix);
}

static char *expand(const char *pattern, const struct resource *file)
{
    struct crate crate = crate_at(file->path);
    struct buffer url = {0}, checksum = {0};

    buffer_add_hex(&checksum, file->digest.bytes, file->digest.length);
    add_filled_in(&url, slice_of(pattern),
                  (const struct field[]){{"{crate}", crate.name},
                                         {"{version}", crate.version},
                                         {"{prefix}", crate.prefix},
                                         {"{lowerprefix}", crate.lower_prefix},
                                         {"{sha256-checksum}", buffer_text(&checksum)},
                                         {0}});
    if (strcmp(buffer_text(&url), pattern) == 0)
        buffer_printf(&url, "/%s/%s/download", crate.name, crate.version);
    buffer_free(&checksum);
    crate_free(&crate);
    return buffer_take(&url);
}

static bool classify(struct resource *resource, const struct fields *request UNUSED)
{
    if (resource->type != RESOURCE_FIXED) {
        resource->format = strcmp(resource->path, CONFIG) == 0 ? &config_format : &versions_format;
        return true;
    }

    struct crate crate = crate_at(resource->path);
    bool is_valid = path_is_plain_name(crate.name);
    replace_text(&resource->path, xasprintf(CRATES "/%s/%s/download", crate.name, crate.version));
    *resource->query = '\0';
    resource->index[0].path = lower_case(xasprintf("%s/%s", crate.prefix, crate.name));
    resource->pattern_index = xstrdup(CONFIG);
    resource->needs_index = true;
    crate_free(&crate);
    return is_valid;
}

const struct kind cargo_kind = {
    .fixed_paths = (const char *const[]){CRATES "/?*/?*/download", NULL},
    .classify = classify,
    .expand = expand,
    .takes_bare_tokens = true,
    .settings =
        (const struct client_setting[]){
            {"cargo, in ~/.cargo/config.toml", "[source.crates-io]\n"
                                               "replace-with = \"lfcache\"\n"
                                               "[source.lfcache]\n"
                                               "registry = \"sparse+{url}/\"\n"},
            {0},
        },
};
