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

static void add_and_free(struct buffer *keys, char *key)
{
    buffer_add(keys, key, strlen(key) + 1);
    free(key);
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

        add_and_free(keys, registry_key(registry, &resource, ""));
        if (resource.is_pointer)
            buffer_add(keys, head_key, strlen(head_key) + 1);
        if (is_fixed && !resource.is_behind_pointers)
            add_and_free(keys, registry_key(registry, &resource, KEY_OF_PRIVATE));
        rule = &registry->rules[is_fixed ? RULE_FOR_FIXED : RULE_FOR_CHANGING];
        free(head_key);
    }
    resource_free(&resource);
    free(rest);
    return rule;
}

void registry_add_key_prefix(const struct registry_config *config, const char *prefix,
                             struct buffer *out)
{
    const struct registry *registry = NULL;
    char *rest = locate(config, prefix, &registry);

    if (registry) {
        replace_text(&rest, path_normalized(path_of_target(rest)));
        add_and_free(out, xasprintf("%s%s", registry->key_prefix, rest));
    }
    free(rest);
}
