/* Nodes share a file only if they declare the same trust, so they compare a hash of their rules. It
 * covers what the site wrote. The shipped rules improve from release to release without changing
 * what a key means, and nodes of different releases must still agree. The first release hashed its
 * shipped rules too, so that text stands for them for good. */
#include <string.h>
#include <xxhash.h>

#include "base/alloc.h"
#include "base/ini.h"
#include "rules/rules_private.h"

extern const unsigned char fingerprint_rules[];

struct replay {
    struct rules *rules;
    struct buffer last_key;
};

static void add_words(uint64_t *hash, const char *text)
{
    static const char blanks[] = " \t\n,";

    while (*(text += strspn(text, blanks))) {
        size_t length = strcspn(text, blanks);

        *hash = XXH3_64bits_withSeed(text, length, *hash);
        text += length;
    }
}

void fingerprint_add(struct rules *rules, struct section *section, const char *text)
{
    add_words(&rules->fingerprint, text);
    add_words(&section->fingerprint, text);
}

static int replay_entry(void *context, const struct ini_entry *entry, UNUSED struct error *err)
{
    struct replay *replay = context;
    const char *name = strchr(entry->section, ' ') + 1;
    bool is_replaced = strncmp(entry->section, "rule", strlen("rule")) == 0 &&
                       sections_find(&replay->rules->rules, name);

    if (entry->key && !is_replaced) {
        if (strcmp(entry->key, buffer_text(&replay->last_key)) != 0) {
            add_words(&replay->rules->fingerprint, name);
            add_words(&replay->rules->fingerprint, entry->key);
        }
        add_words(&replay->rules->fingerprint, entry->value);
    }
    buffer_truncate(&replay->last_key, 0);
    buffer_add_text(&replay->last_key, entry->key ? entry->key : "");
    return 0;
}

int fingerprint_add_shipped(struct rules *rules, struct error *err)
{
    struct replay replay = {.rules = rules};
    int rc = ini_read_text("fingerprint.rules", (const char *)fingerprint_rules, replay_entry,
                           &replay, err);

    buffer_free(&replay.last_key);
    return rc;
}

uint64_t rules_fingerprint(const struct rules *rules)
{
    return rules->fingerprint;
}

static uint64_t fingerprint_of_rule(const struct rules *rules, const struct rule *rule)
{
    const struct section *section = container_of(rule, struct section, rule);
    const char *name = buffer_text(&section->groups), *end = name + section->groups.length;
    uint64_t sum = section->fingerprint;

    for (; name < end; name += strlen(name) + 1)
        sum += sections_find(&rules->groups, name)->fingerprint;
    return sum;
}

static uint64_t fingerprint_of_shared_key(const struct rules *rules, const char *rest)
{
    char *name = xstrndup(rest, strcspn(rest, "/?"));
    const struct rule *rule = rules_find(rules, name);
    uint64_t hash = rule ? fingerprint_of_rule(rules, rule) : UINT64_MAX;

    add_words(&hash, name);
    free(name);
    return hash;
}

uint64_t rules_fingerprint_of_key(const struct rules *rules, const char *key)
{
    struct url url;
    char *ignored;

    if (strncmp(key, RULE_KEY_PREFIX, strlen(RULE_KEY_PREFIX)) == 0)
        return fingerprint_of_shared_key(rules, key + strlen(RULE_KEY_PREFIX));
    if (url_parse(key, &url, &(struct error){0}) < 0)
        return 0;
    const struct rule *rule = rules_match(rules, &url, &ignored);
    free(ignored);
    url_free(&url);
    return rule ? fingerprint_of_rule(rules, rule) : 0;
}
