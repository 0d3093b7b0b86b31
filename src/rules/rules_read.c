/* Reads rule files. Groups may grow until the last file ends, so rules are indexed only then. */
#include <inttypes.h>
#include <string.h>

#include "base/address.h"
#include "base/alloc.h"
#include "base/ini.h"
#include "base/option.h"
#include "base/suggest.h"
#include "http/path.h"
#include "rules/rules_private.h"

static const char separators[] = " \t,";

struct reader {
    struct rules *rules;
    struct section *section; /* NULL before a file's first heading */
    bool is_group, is_shipped;
    bool is_replaced;  /* a shipped rule whose name the operator has taken */
    uint64_t given;    /* under this heading: a bit for each row of `keys` */
    size_t first_host; /* of those under this heading */
};

static bool is_given(const struct reader *reader, const char *key);

static int open_section(struct reader *reader, const char *name, const struct ini_entry *heading,
                        struct error *err)
{
    struct sections *sections = reader->is_group ? &reader->rules->groups : &reader->rules->rules;
    struct section *earlier = sections_find(sections, name);

    if (!path_is_plain_name(name))
        return error_set(err, "a name is made of letters, digits, \"-\", \"_\" and \".\"");
    reader->is_replaced = earlier && !reader->is_group;
    if (reader->is_replaced && !reader->is_shipped)
        return error_set(err, "rule %s is already defined at %s; rename one, or merge them", name,
                         earlier->place);
    reader->section = earlier;
    if (!earlier) {
        reader->section =
            sections_add(sections, name, xasprintf("%s:%" PRIu64, heading->file, heading->line));
        reader->section->is_shipped = reader->is_shipped;
    }
    reader->first_host = reader->section->hosts.count;
    reader->given = 0;
    return 0;
}

static int read_heading(struct reader *reader, const struct ini_entry *heading, struct error *err)
{
    struct slice text = slice_trim(slice_of(heading->section));
    struct slice kind = {text.text, strcspn(text.text, " \t")};

    reader->is_group = slice_is(kind, "group");
    if ((!reader->is_group && !slice_is(kind, "rule")) || kind.length >= text.length)
        return error_set(err, "a heading is [rule NAME] or [group NAME]");

    text = slice_trim((struct slice){text.text + kind.length, text.length - kind.length});
    char *name = xstrndup(text.text, text.length);
    int rc = open_section(reader, name, heading, err);
    free(name);
    return rc;
}

static int add_host(struct reader *reader, const char *word, struct error *err)
{
    struct section *section = reader->section;

    if (*word == '@') {
        if (reader->is_group)
            return error_set(err, "a group cannot contain another; list both groups in the rule");
        section_add_group(section, word + 1);
        return 0;
    }
    if (locations_add(&section->hosts, word, err) < 0)
        return -1;
    section->hosts.items[section->hosts.count - 1].is_steered = !is_given(reader, "steer");
    return 0;
}

static int add_steered(struct reader *reader, const char *word, struct error *err)
{
    struct address address;

    if (strcasecmp(word, "none") == 0)
        return 0;
    if (strpbrk(word, ":/@") || strchr(word + 1, '*') || address_parse_host(word, &address))
        return error_set(err, "\"%.200s\" is neither a host's name nor *.DOMAIN", word);
    return locations_add(&reader->section->steered, word, err);
}

static int add_words(struct reader *reader, const char *value,
                     int (*add)(struct reader *, const char *, struct error *), struct error *err)
{
    int rc = 0;

    while (rc == 0 && *(value += strspn(value, separators))) {
        char *word = xstrndup(value, strcspn(value, separators));

        value += strlen(word);
        rc = add(reader, word, err);
        free(word);
    }
    return rc;
}

static int set_hosts(struct reader *reader, const char *value, struct error *err)
{
    return add_words(reader, value, add_host, err);
}

static int set_steer(struct reader *reader, const char *value, struct error *err)
{
    struct section *section = reader->section;

    section->states_steer = true;
    for (; reader->first_host < section->hosts.count; reader->first_host++)
        section->hosts.items[reader->first_host].is_steered = false;
    return add_words(reader, value, add_steered, err);
}

static int set_kind(struct reader *reader, const char *value, struct error *err)
{
    static const char *const kinds[] = {"file", "package", "index"};
    struct rule *rule = &reader->section->rule;
    int index = option_choose(value, kinds, ARRAY_LENGTH(kinds), err);

    if (index < 0)
        return -1;
    rule->kind = (enum rule_kind)index;
    rule->ignores_spelling = rule->kind == KIND_PACKAGE;
    if (rule->kind != KIND_FILE && !is_given(reader, "min-size"))
        rule->min_file_bytes = 0;
    return 0;
}

static int set_match(struct reader *reader, const char *value, struct error *err)
{
    reader->section->match = pattern_compile(value, err);
    return reader->section->match ? 0 : -1;
}

static int set_content(struct reader *reader, const char *value, struct error *err)
{
    static const char *const contents[] = {"http", "fixed", "revalidate", "never"};
    struct rule *rule = &reader->section->rule;
    int index = option_choose(value, contents, ARRAY_LENGTH(contents), err);

    if (index < 0)
        return -1;
    rule->content = (enum rule_content)index;
    if (!is_given(reader, "etag"))
        rule->ignores_etag = rule->content == CONTENT_FIXED;
    return 0;
}

static int set_checksum(struct reader *reader, const char *value, struct error *err)
{
    static const char *const checksums[] = {"none", "md5", "sha1", "sha256"};
    int index = option_choose(value, checksums, ARRAY_LENGTH(checksums), err);

    if (index < 0)
        return -1;
    reader->section->rule.checksum = (enum rule_checksum)index;
    return 0;
}

static int set_label(struct reader *reader, const char *value, struct error *err)
{
    if (!path_is_plain_name(value))
        return error_set(err, "a label is made of letters, digits, \"-\", \"_\" and \".\"");
    section_set_label(reader->section, value);
    return 0;
}

#define MEMBER(name) .offset = offsetof(struct rule, name)

/* A key has `set`, or else a member of the rule with a `type` or with `words`. */
static const struct key {
    const char *name;
    int (*set)(struct reader *reader, const char *value, struct error *err);
    size_t offset;
    const struct option_type *type;
    const char *words[2]; /* for false and true */
    bool is_list;         /* it may be repeated, and a group may have it */
    bool is_local;        /* the nodes of a cluster need not agree on it */
} keys[] = {
    {"hosts", .set = set_hosts, .is_list = true},
    {"match", .set = set_match},
    {"content", .set = set_content},
    {"query", MEMBER(drops_query), .words = {"keep", "drop"}},
    {"min-size", MEMBER(min_file_bytes), .type = &option_size},
    {"etag", MEMBER(ignores_etag), .words = {"compare", "ignore"}},
    {"checksum", .set = set_checksum},
    {"confirm", MEMBER(confirms), .type = &option_switch},
    {"share", MEMBER(shares), .type = &option_switch},
    {"force-store", MEMBER(forces_store), .type = &option_switch},
    {"label", .set = set_label, .is_local = true},
    {"kind", .set = set_kind},
    {"steer", .set = set_steer, .is_list = true, .is_local = true},
};

static const struct key *find_key(const char *typed, struct error *err)
{
    struct suggestion suggestion = {.typed = typed};

    for (size_t i = 0; i < ARRAY_LENGTH(keys); i++)
        if (option_is_spelling_of(typed, keys[i].name))
            return &keys[i];
    for (size_t i = 0; i < ARRAY_LENGTH(keys); i++)
        suggestion_offer(&suggestion, keys[i].name);
    error_set(err, "unknown key \"%.80s\"; %s", typed,
              suggestion_remedy(&suggestion, "lfcd.rules(5) lists the keys"));
    return NULL;
}

static bool is_given(const struct reader *reader, const char *key)
{
    for (size_t i = 0; i < ARRAY_LENGTH(keys); i++)
        if (reader->given >> i & 1 && strcmp(keys[i].name, key) == 0)
            return true;
    return false;
}

static int set_value(struct reader *reader, const struct key *key, const char *value,
                     struct error *err)
{
    void *member = (char *)&reader->section->rule + key->offset;

    if (key->set)
        return key->set(reader, value, err);
    if (key->type)
        return key->type->parse(value, member, err);

    int index = option_choose(value, key->words, ARRAY_LENGTH(key->words), err);

    *(bool *)member = index == 1;
    return MIN(index, 0);
}

static void add_to_fingerprint(const struct reader *reader, const struct key *key,
                               const char *value)
{
    if (reader->is_shipped || key->is_local)
        return;
    if (!is_given(reader, key->name)) {
        fingerprint_add(reader->rules, reader->section, reader->section->rule.name);
        fingerprint_add(reader->rules, reader->section, key->name);
    }
    fingerprint_add(reader->rules, reader->section, value);
}

static int read_entry(void *context, const struct ini_entry *entry, struct error *err)
{
    struct reader *reader = context;

    if (!entry->key)
        return read_heading(reader, entry, err);
    if (!reader->section)
        return error_set(err, "%.80s stands before the first [rule NAME]", entry->key);
    if (reader->is_replaced)
        return 0;

    const struct key *key = find_key(entry->key, err);
    if (!key)
        return -1;
    if (!key->is_list && reader->is_group)
        return error_set(err, "a group has only hosts and steer; move %s to a rule", key->name);
    if (!key->is_list && is_given(reader, key->name))
        return error_set(err, "%s is given twice in this rule; remove one of them", key->name);
    add_to_fingerprint(reader, key, entry->value);
    reader->given |= UINT64_C(1) << (key - keys);
    if (set_value(reader, key, entry->value, err) < 0)
        return error_wrap(err, "%s", key->name);
    return 0;
}

/* `holder` is the rule itself, or one of its groups. */
static int index_locations(struct rules *rules, const struct section *rule,
                           const struct section *holder, struct error *err)
{
    bool may_steer = holder == rule || !rule->states_steer;

    for (size_t i = 0; i < holder->hosts.count; i++) {
        const struct location *location = &holder->hosts.items[i];

        if (location->is_anywhere && rule->rule.shares)
            return error_set(err, "a rule for *:* needs share = no, or any host could supply "
                                  "the files of any other");
        rules_index_add(rules, rule, location);
        if (may_steer && location->is_steered)
            rules_index_steer(rules, location);
    }
    for (size_t i = 0; may_steer && i < holder->steered.count; i++)
        rules_index_steer(rules, &holder->steered.items[i]);
    return 0;
}

static int refuse_group(const struct rules *rules, const char *name, struct error *err)
{
    struct suggestion suggestion = {.typed = name};

    list_for_each(group, &rules->groups.in_order, struct section, in_order)
        suggestion_offer(&suggestion, group->rule.name);
    return error_set(err, "there is no group \"%.80s\"; %s", name,
                     suggestion_remedy(&suggestion, "define it in a [group] section"));
}

static int index_rule(struct rules *rules, const struct section *rule, struct error *err)
{
    const char *name = buffer_text(&rule->groups), *end = name + rule->groups.length;

    if (!rule->hosts.count && name == end)
        return error_set(err, "it has no hosts; add a line \"hosts = HOST...\"");
    if (index_locations(rules, rule, rule, err) < 0)
        return -1;
    for (; name < end; name += strlen(name) + 1) {
        const struct section *group = sections_find(&rules->groups, name);

        if (!group)
            return refuse_group(rules, name, err);
        if (index_locations(rules, rule, group, err) < 0)
            return -1;
    }
    return 0;
}

static struct rules *rules_create(void)
{
    struct rules *rules = xcalloc(1, sizeof *rules);

    list_init(&rules->rules.in_order);
    list_init(&rules->groups.in_order);
    return rules;
}

static int complete(struct rules *rules, const char *cache_domains, struct error *err)
{
    struct reader reader = {.rules = rules, .is_shipped = true};

    if (fingerprint_add_shipped(rules, err) < 0 ||
        ini_read_text("shipped.rules", (const char *)shipped_rules, read_entry, &reader, err) < 0)
        return -1;
    if (cache_domains && cache_domains_read(rules, cache_domains, err) < 0)
        return error_wrap(err, "cache-domains");
    list_for_each(rule, &rules->rules.in_order, struct section, in_order)
        if (index_rule(rules, rule, err) < 0)
            return error_wrap(err, "%s: rule %s", rule->place, rule->rule.name);
    rules_index_finish(rules);
    return 0;
}

struct rules *rules_load(const char *const paths[], size_t count, const char *cache_domains,
                         struct error *err)
{
    struct rules *rules = rules_create();
    int rc = 0;

    for (size_t i = 0; i < count && rc == 0; i++)
        rc = ini_read_file(paths[i], read_entry, &(struct reader){.rules = rules}, err);
    if (rc == 0 && complete(rules, cache_domains, err) == 0)
        return rules;
    rules_free(rules);
    return NULL;
}

struct rules *rules_load_text(const char *name, const char *text, struct error *err)
{
    struct rules *rules = rules_create();

    if (ini_read_text(name, text, read_entry, &(struct reader){.rules = rules}, err) == 0 &&
        complete(rules, NULL, err) == 0)
        return rules;
    rules_free(rules);
    return NULL;
}

void rules_free(struct rules *rules)
{
    if (!rules)
        return;
    rules_index_free(rules);
    sections_free(&rules->rules);
    sections_free(&rules->groups);
    free(rules);
}
