#include "modules/registry/keys.h"

#include <string.h>

#include "base/alloc.h"
#include "http/path.h"
#include "modules/registry/locate.h"

char *registry_key(const struct registry *registry, const struct resource *resource,
                   const char *ending)
{
    return xasprintf("%s%s%s%s", registry->key_prefix, resource->path, resource->query, ending);
}

const struct registry *registry_of_key(const struct registry_config *config, const char *key)
{
    const struct registry *registries = config->list.items;

    for (size_t i = 0; i < config->list.count; i++)
        if (strncmp(key, registries[i].key_prefix, strlen(registries[i].key_prefix)) == 0)
            return &registries[i];
    return NULL;
}

static void add_key(struct buffer *keys, const char *key)
{
    buffer_add(keys, key, strlen(key) + 1);
}

static bool is_stored(struct store *store, const char *key)
{
    const struct record *record;
    bool is_found = store_find(store, &(struct store_query){.key = key, .may_block = true},
                               &record) == STORE_FOUND;

    record_release(&record);
    return is_found;
}

static bool follow_stored(const struct registry *registry, struct store *store,
                          const char *head_key, struct resource *pointer)
{
    const struct record *record;
    struct response head = {0};

    store_find(store, &(struct store_query){.key = head_key, .may_block = true}, &record);
    if (record)
        response_decode(record->meta, record->meta_bytes, &head);

    bool is_followed = kind_of(registry)->follow(pointer, &head.fields);
    response_free(&head);
    record_release(&record);
    return is_followed;
}

const struct rule *registry_add_keys(const struct registry_config *config, struct store *store,
                                     const char *target, struct buffer *keys)
{
    const struct registry *registry = NULL;
    char *rest = locate(config, target, &registry);
    const struct rule *rule = NULL;
    struct resource resource = {0};
    struct error ignored;

    if (registry &&
        !resource_read(&resource, kind_of(registry), rest, &(struct fields){0}, &ignored)) {
        char *head_key = registry_key(registry, &resource, KEY_OF_HEAD);
        bool is_fixed = resource.is_pointer ? follow_stored(registry, store, head_key, &resource)
                                            : resource.type == RESOURCE_FIXED;

        char *public_key = registry_key(registry, &resource, "");
        char *private_key = registry_key(registry, &resource, KEY_OF_PRIVATE);
        bool is_private = is_stored(store, private_key);

        if (!is_private || is_stored(store, public_key))
            add_key(keys, public_key);
        if (is_private)
            add_key(keys, private_key);
        if (resource.is_pointer)
            add_key(keys, head_key);
        free(private_key);
        free(public_key);
        rule = &registry->rules[is_fixed ? RULE_FOR_FIXED : RULE_FOR_CHANGING];
        free(head_key);
    }
    resource_free(&resource);
    free(rest);
    return rule;
}

char *registry_target_of(const struct registry_config *config, const char *url)
{
    const struct registry *registries = config->list.items;

    for (size_t i = 0; i < config->list.count; i++) {
        const struct registry *each = &registries[i];
        size_t length = strlen(each->upstreams->text);

        if (strncmp(url, each->upstreams->text, length) != 0)
            continue;

        bool is_page = each->kind == REGISTRY_pypi && !path_matches(url + length, "files/?*");
        return xasprintf("/%s/%s%s", each->name, is_page ? "simple/" : "", url + length);
    }
    return NULL;
}

void registry_add_key_prefix(const struct registry_config *config, const char *prefix,
                             struct buffer *out)
{
    const struct registry *registry = NULL;
    char *rest = locate(config, prefix, &registry);

    if (registry) {
        replace_text(&rest, path_normalized(path_of_target(rest)));
        buffer_add_text(out, registry->key_prefix);
        add_key(out, rest);
    }
    free(rest);
}
