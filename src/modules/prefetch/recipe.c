#include "modules/prefetch/recipe.h"

#include <string.h>

#include "base/alloc.h"
#include "config/registries.h"

/* The variant's lines are "name:value", or "name" for a field that was absent. */
static bool is_impersonal(const char *variant)
{
    for (const char *line = variant, *end; (end = strchr(line, '\n')); line = end + 1) {
        struct slice name = {line, strcspn(line, ":\n")};

        if (line + name.length != end && !slice_is(name, "accept") &&
            !slice_is(name, "accept-encoding") && !slice_is(name, "accept-language") &&
            !slice_is(name, "user-agent"))
            return false;
    }
    return true;
}

char *recipe_write(const struct record *name, const char *url)
{
    /* A registry's file takes more to fetch than its URL. */
    if (strchr(name->key, '?') || !is_impersonal(name->variant) ||
        strncmp(name->key, REGISTRY_KEY_PREFIX, strlen(REGISTRY_KEY_PREFIX)) == 0)
        return NULL;

    int url_length = strcmp(url, name->key) == 0 ? 0 : (int)strcspn(url, "?");

    return xasprintf("%s\n%.*s\n%s", name->key, url_length, url, name->variant);
}

/* The text after the first line; empty if there is none. */
static const char *next_line(const char *text)
{
    const char *end = strchrnul(text, '\n');

    return *end ? end + 1 : end;
}

static char *copy_line(const char *text)
{
    return xstrndup(text, strcspn(text, "\n"));
}

char *recipe_url(const char *recipe)
{
    const char *url = next_line(recipe);

    return copy_line(*url == '\n' ? recipe : url);
}

bool recipe_read(const char *recipe, struct url *url, struct fields *fields)
{
    const char *variant = next_line(next_line(recipe));
    char *text = recipe_url(recipe);
    struct error err;
    int rc = url_parse(text, url, &err);

    free(text);
    if (rc < 0)
        return false;
    for (const char *line = variant; *line; line = next_line(line))
        fields_add_line(fields, (struct slice){line, strcspn(line, "\n")});
    if (!strstr(variant, "user-agent"))
        fields_add(fields, "User-Agent", PACKAGE_NAME "/" PACKAGE_VERSION);
    return true;
}

static bool is_variant(const char *variant, const void *wanted)
{
    return strcmp(variant, wanted) == 0;
}

const struct record *recipe_find(const char *recipe, struct store *store)
{
    char *key = copy_line(recipe);
    struct store_query query = {key, is_variant, next_line(next_line(recipe)), .may_block = true};
    const struct record *record = NULL;

    store_find(store, &query, &record);
    free(key);
    return record;
}
