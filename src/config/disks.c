#include "config/disks.h"

#include <ctype.h>
#include <string.h>

#include "base/alloc.h"
#include "base/size.h"
#include "config/config.h"
#include "config/places.h"
#include "rules/route.h"
#include "store/manage.h"

static char *trimmed(const char *text, size_t length)
{
    while (length && isblank((unsigned char)text[length - 1]))
        length--;
    return xstrndup(text, length);
}

/* Both the path and the size may have blanks in them. */
static int parse_disk(const char *text, void *value, struct error *err)
{
    struct store_disk *disk = value;

    for (const char *blank = text + strlen(text); --blank > text;) {
        if (!isblank((unsigned char)*blank) || size_parse(blank + 1, &disk->budget_bytes, err) < 0)
            continue;
        if (disk->budget_bytes < STORE_BLOCK_BYTES)
            return error_set(err, "a disk of %s holds nothing; add a unit, as in 500G",
                             size_format(disk->budget_bytes).text);
        disk->path = trimmed(text, (size_t)(blank - text));
        return 0;
    }
    return error_set(err, "\"%.80s\" is not PATH SIZE, such as /srv/ssd/lfcache 500G", text);
}

static int parse_quota(const char *text, void *value, struct error *err)
{
    struct store_quota *quota = value;
    const char *equals = strchr(text, '=');

    if (!equals || equals == text)
        return error_set(err, "\"%.80s\" is not LABEL=SIZE, such as steam=2T", text);
    if (size_parse(equals + 1 + strspn(equals + 1, " \t"), &quota->limit_bytes, err) < 0)
        return -1;
    if (quota->limit_bytes && quota->limit_bytes < KiB(4))
        return error_set(err, "a quota of %s holds nothing; add a unit, as in 500G",
                         size_format(quota->limit_bytes).text);
    quota->label = trimmed(text, (size_t)(equals - text));
    return 0;
}

static void release_disk(void *value)
{
    free((char *)((struct store_disk *)value)->path);
}

static void release_quota(void *value)
{
    free((char *)((struct store_quota *)value)->label);
}

const struct option_type disk_type = {sizeof(struct store_disk), parse_disk, release_disk};
const struct option_type quota_type = {sizeof(struct store_quota), parse_quota, release_quota};

static void refuse_repeated_quotas(const struct config *config, struct findings *findings)
{
    const struct store_quota *quotas = config->quotas.items;

    for (size_t i = 0; i < config->quotas.count; i++)
        for (size_t k = 0; k < i; k++)
            if (strcmp(quotas[i].label, quotas[k].label) == 0)
                findings_error(findings, "quota: %s is given twice; remove one of them",
                               quotas[i].label);
}

void disks_prepare(struct config *config, bool has_size, struct findings *findings)
{
    if (!config->cache_dirs.count && !config->disks.count) {
        char *directory = places_cache_dir(config->user);

        free(config->cache_dirs.items);
        config->cache_dirs = (struct option_list){xmemdup(&directory, sizeof directory), 1};
    }
    char *const *directories = config->cache_dirs.items;
    const struct store_disk *disks = config->disks.items;
    uint64_t budgets = 0;

    config->all_disks =
        xcalloc(config->cache_dirs.count + config->disks.count, sizeof *config->all_disks);
    for (size_t i = 0; i < config->cache_dirs.count; i++)
        config->all_disks[config->disk_count++].path = directories[i];
    for (size_t i = 0; i < config->disks.count; i++) {
        config->all_disks[config->disk_count++] = disks[i];
        budgets = MIN(budgets + MIN(disks[i].budget_bytes, INT64_MAX), INT64_MAX);
    }
    if (!config->cache_dirs.count)
        config->cache_bytes = has_size ? MIN(config->cache_bytes, budgets) : budgets;
    else if (!has_size)
        config->cache_bytes += budgets;
    refuse_repeated_quotas(config, findings);
}

static bool is_service(const struct config *config, const char *label)
{
    const struct route *routes = config->mirrors.items;

    for (size_t i = 0; i < config->mirrors.count; i++)
        if (strcmp(routes[i].name, label) == 0)
            return true;
    return registry_named(&config->registries, label, strlen(label)) ||
           rules_have_label(config->rules, label);
}

void disks_check_quotas(const struct config *config, struct findings *findings)
{
    const struct store_quota *quotas = config->quotas.items;

    for (size_t i = 0; config->rules && i < config->quotas.count; i++)
        if (!is_service(config, quotas[i].label))
            findings_warn(
                findings,
                "quota %s limits nothing; use the label of a rule, or the name of a mirror "
                "or a registry",
                quotas[i].label);
}

static bool begins_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static const char *service_of_rule_key(const struct config *config, const char *key)
{
    const char *start = key + strlen(RULE_KEY_PREFIX);
    char *name = xstrndup(start, strcspn(start, "/"));
    const struct rule *rule = rules_find(config->rules, name);

    free(name);
    return rule ? rule->label : NULL;
}

static const char *service_of_url(const struct config *config, const char *text)
{
    const struct route *routes = config->mirrors.items;
    struct error ignored;
    struct url url;
    char *key;

    for (size_t i = 0; i < config->mirrors.count; i++) {
        const char *base = routes[i].base.text;

        if (begins_with(text, base) && (base[strlen(base) - 1] == '/' || text[strlen(base)] == '/'))
            return routes[i].name;
    }
    if (url_parse(text, &url, &ignored) < 0)
        return NULL;
    const char *label = rules_label(config->rules, rules_match(config->rules, &url, &key), &url);
    free(key);
    url_free(&url);
    return label;
}

const char *disks_service_of(const void *context, const char *key)
{
    const struct config *config = context;
    const struct registry *registries = config->registries.list.items;

    for (size_t i = 0; i < config->registries.list.count; i++)
        if (begins_with(key, registries[i].key_prefix))
            return registries[i].name;
    return begins_with(key, RULE_KEY_PREFIX) ? service_of_rule_key(config, key)
                                             : service_of_url(config, key);
}
