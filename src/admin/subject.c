#include "admin/subject.h"

#include <errno.h>
#include <string.h>

#include "admin/listed.h"
#include "admin/own_url.h"
#include "admin/web.h"
#include "base/alloc.h"
#include "modules/registry/keys.h"
#include "rules/route.h"

static bool begins_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

const struct rule *rule_of_key(const struct config *config, const char *key)
{
    const struct registry *registry = registry_of_key(&config->registries, key);
    const struct rule *rule = NULL;
    struct error ignored;
    struct url url;
    char *text = NULL;

    if (registry) {
        rule = &registry->rules[RULE_FOR_CHANGING];
    } else if (begins_with(key, RULE_KEY_PREFIX)) {
        key += strlen(RULE_KEY_PREFIX);
        text = xstrndup(key, strcspn(key, "/?"));
        rule = rules_find(config->rules, text);
    } else if (url_parse(key, &url, &ignored) == 0) {
        rule = rules_match(config->rules, &url, &text);
        url_free(&url);
    }
    free(text);
    return rule;
}

/* The origin's URL for a target on a mirror route, and otherwise the text's own. */
static int parse_url(const struct config *config, const char *text, const char *target,
                     struct url *url, struct error *err)
{
    const struct route *route =
        target ? route_find(config->mirrors.items, config->mirrors.count, target) : NULL;

    if (route)
        return route_map(route, target, url, err);
    if (*text != '/')
        return url_parse(text, url, err);
    error_set(err, "no mirror or registry has such a file; give a whole URL, or a path that begins "
                   "with the name of one");
    return -1;
}

static bool find_in_registry(struct subject *subject, struct server *server,
                             const struct config *config, const char *target)
{
    struct buffer *keys = &subject->more_keys;

    subject->rule = registry_add_keys(&config->registries, server->store, target, keys);
    if (subject->rule) {
        subject->key = xstrdup(keys->data);
        buffer_consume(keys, strlen(subject->key) + 1);
    }
    return subject->rule;
}

/* The log and `list` show a registry's file by its upstream's URL. A mirror may have that too. */
static void prefer_registry(struct subject *subject, struct server *server,
                            const struct config *config)
{
    char *target = registry_target_of(&config->registries, subject->url.text);
    struct store_query query = {.key = subject->key, .may_block = true};
    struct subject other = {0};
    const struct record *record = NULL;

    if (target && store_find(server->store, &query, &record) != STORE_FOUND &&
        find_in_registry(&other, server, config, target)) {
        subject_free(subject);
        *subject = other;
    }
    record_release(&record);
    free(target);
}

int subject_find(struct subject *subject, struct server *server, const struct config *config,
                 const char *text, struct error *err)
{
    *subject = (struct subject){0};
    text = text ? text : "";
    if (begins_with(text, RULE_KEY_PREFIX) || begins_with(text, REGISTRY_KEY_PREFIX)) {
        subject->key = xstrdup(text);
        subject->rule = rule_of_key(config, text);
        return 0;
    }

    const char *target = own_target_in(server, config, text);
    if (target && find_in_registry(subject, server, config, target))
        return 0;
    if (parse_url(config, text, target, &subject->url, err) < 0) {
        error_wrap(err, "\"%.200s\" is not a URL", text);
        err->code = EINVAL;
        return -1;
    }
    subject->rule = rules_match(config->rules, &subject->url, &subject->key);
    prefer_registry(subject, server, config);
    return 0;
}

const char *subject_next_key(const struct subject *subject, const char *key)
{
    const struct buffer *more = &subject->more_keys;

    if (!key || !more->length)
        return key ? NULL : subject->key;
    key = key == subject->key ? more->data : key + strlen(key) + 1;
    return key < more->data + more->length ? key : NULL;
}

int subject_of_inquiry(struct subject *subject, const struct inquiry *inquiry, struct error *err)
{
    const char *text = inquiry_argument(inquiry, "url");
    char *unmasked = text ? listed_unmask(inquiry->server->store, text) : NULL;
    int rc =
        subject_find(subject, inquiry->server, inquiry->config, unmasked ? unmasked : text, err);

    free(unmasked);
    return rc;
}

void subject_free(struct subject *subject)
{
    url_free(&subject->url);
    free(subject->key);
    buffer_free(&subject->more_keys);
}

struct key_prefixes key_prefixes_of(const struct server *server, const struct config *config,
                                    const char *text)
{
    const char *target = own_target_in(server, config, text);
    struct key_prefixes prefixes = {0};
    struct error ignored;
    struct url url;

    buffer_add(&prefixes.texts, text, strlen(text) + 1);
    if (target)
        registry_add_key_prefix(&config->registries, target, &prefixes.texts);
    if (parse_url(config, text, target, &url, &ignored) == 0) {
        buffer_add(&prefixes.texts, url.text, strlen(url.text) + 1);
        rules_add_key_prefixes(config->rules, &url, &prefixes.texts);
        url_free(&url);
    }
    return prefixes;
}

bool key_prefixes_cover(const struct key_prefixes *prefixes, const char *key)
{
    const char *end = prefixes->texts.data + prefixes->texts.length;

    for (const char *prefix = prefixes->texts.data; prefix < end; prefix += strlen(prefix) + 1)
        if (strncmp(key, prefix, strlen(prefix)) == 0)
            return true;
    return false;
}

void key_prefixes_free(struct key_prefixes *prefixes)
{
    buffer_free(&prefixes->texts);
}
