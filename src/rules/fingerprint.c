/* The nodes of a cluster must declare the same trust, so they compare a hash of their rules. It
 * covers what the site wrote. The shipped rules improve from release to release without changing
 * what a key means, and nodes of different releases must still agree. The first release hashed its
 * shipped rules too, so that text stands for them for good. */
#include <string.h>
#include <xxhash.h>

#include "base/ini.h"
#include "rules/rules_private.h"

extern const unsigned char fingerprint_rules[];

struct replay {
    struct rules *rules;
    struct buffer last_key;
};

void fingerprint_add(struct rules *rules, const char *text)
{
    static const char blanks[] = " \t\n,";

    while (*(text += strspn(text, blanks))) {
        size_t length = strcspn(text, blanks);

        rules->fingerprint = XXH3_64bits_withSeed(text, length, rules->fingerprint);
        text += length;
    }
}

static int replay_entry(void *context, const struct ini_entry *entry, UNUSED struct error *err)
{
    struct replay *replay = context;
    const char *name = strchr(entry->section, ' ') + 1;
    bool is_replaced = strncmp(entry->section, "rule", strlen("rule")) == 0 &&
                       sections_find(&replay->rules->rules, name);

    if (entry->key && !is_replaced) {
        if (strcmp(entry->key, buffer_text(&replay->last_key)) != 0) {
            fingerprint_add(replay->rules, name);
            fingerprint_add(replay->rules, entry->key);
        }
        fingerprint_add(replay->rules, entry->value);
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
