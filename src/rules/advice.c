/* Each family of locations gets a draft rule, which is loaded like any other and tried on the files
 * remembered. A draft that confuses two files, as with an index that mirrors update at different
 * moments, is narrowed to the extensions that never differed, and dropped if that does not do. */
#include "rules/advice.h"

#include <ctype.h>
#include <string.h>

#include "base/alloc.h"
#include "base/list.h"
#include "base/size.h"
#include "base/table.h"
#include "http/path.h"
#include "rules/related.h"

enum { MAX_DRAFTS = 20, MAX_EXTENSIONS = 12, LONGEST_EXTENSION = 10, LONGEST_NAME = 60 };

struct memory {
    struct sighting sighting;
    struct table_link by_url_and_size;
    struct list by_age;
};

struct advisor {
    struct table table;
    struct list oldest_first;
    size_t max_files;
};

/* The sightings that no rule applies to, as yet. */
struct evidence {
    const struct sighting **sightings;
    size_t count;
};

struct keyed {
    char *key;
    const struct sighting *sighting;
};

struct trial {
    uint64_t files, saved_bytes, confusions;
    struct slice extensions[MAX_EXTENSIONS]; /* of the equal files */
    bool confused[MAX_EXTENSIONS];
    size_t extension_count;
};

struct advisor *advisor_create(size_t max_files)
{
    struct advisor *advisor = xcalloc(1, sizeof *advisor);

    list_init(&advisor->oldest_first);
    advisor->max_files = max_files;
    return advisor;
}

static void forget_down_to(struct advisor *advisor, size_t count)
{
    while (advisor->table.count > count) {
        struct memory *oldest = list_first(&advisor->oldest_first, struct memory, by_age);

        table_remove(&advisor->table, &oldest->by_url_and_size);
        list_remove(&oldest->by_age);
        url_free(&oldest->sighting.url);
        free(oldest);
    }
}

void advisor_free(struct advisor *advisor)
{
    if (!advisor)
        return;
    forget_down_to(advisor, 0);
    table_free(&advisor->table);
    free(advisor);
}

void advisor_note(struct advisor *advisor, const struct url *url, uint64_t size,
                  const uint8_t *sha256)
{
    size_t length = strlen(url->text);
    uint64_t hash = table_hash(url->text, length) + size;
    uint64_t content = sha256 ? (table_hash(sha256, ADVICE_DIGEST_BYTES) + 2 * size) | 1 : 0;
    struct table_link *link = table_find(&advisor->table, hash);

    if (url->userinfo || length > 2 * RULE_LONGEST_PATH)
        return;
    if (link) {
        struct memory *known = container_of(link, struct memory, by_url_and_size);

        if (!known->sighting.content)
            known->sighting.content = content;
        if (!content || known->sighting.content == content)
            return;
        /* Another version of the same size gets a place of its own. */
        hash += content;
        if (table_find(&advisor->table, hash))
            return;
    }

    struct memory *memory = xcalloc(1, sizeof *memory);
    memory->sighting = (struct sighting){url_copy(url), size, content};
    table_insert(&advisor->table, &memory->by_url_and_size, hash);
    list_push_back(&advisor->oldest_first, &memory->by_age);
    forget_down_to(advisor, advisor->max_files);
}

static const char *without_http(const char *root)
{
    return strncmp(root, "http://", strlen("http://")) == 0 ? root + strlen("http://") : root;
}

/* From the first location, so that it stays the same from one call to the next. */
static char *name_rule(const struct family *family)
{
    char *place =
        xasprintf("%s%s", strstr(family->roots.data, "://") + strlen("://"), family->directory);
    char *name = xasprintf("same-as-%.*s", LONGEST_NAME, place);

    for (char *c = name; *c; c++)
        if (!isalnum((unsigned char)*c) && *c != '.')
            *c = '-';
    free(place);
    return name;
}

/* `earlier` is a trial whose confusions are to be avoided, or NULL. */
static char *draft(const struct family *family, const char *name, const struct trial *earlier)
{
    const char *root = family->roots.data, *end = root + family->roots.length;
    struct buffer text = {0};
    size_t allowed = 0;

    buffer_printf(&text, "[rule %s]\n", name);
    for (; root < end; root += strlen(root) + 1)
        buffer_printf(&text, "hosts = %s%s\n", without_http(root), family->directory);
    for (size_t i = 0; earlier && i < earlier->extension_count; i++)
        if (!earlier->confused[i])
            buffer_printf(&text, "%s%.*s", allowed++ ? "|" : "match = [.](",
                          (int)earlier->extensions[i].length, earlier->extensions[i].text);
    if (allowed)
        buffer_add_text(&text, ")$\n");
    /* A query that differs may be a signature, which only the origin can check. */
    if (family->queries_differ)
        buffer_add_text(&text, "query = drop\nconfirm = yes\n");
    return buffer_take(&text);
}

static struct slice extension_of(const struct url *url)
{
    struct slice path = path_of_target(url->target);
    size_t start = path.length;

    while (start > 0 && isalnum((unsigned char)path.text[start - 1]))
        start--;

    bool has_one = start > 0 && path.text[start - 1] == '.';
    size_t length = path.length - start;
    return (struct slice){path.text + start, has_one && length <= LONGEST_EXTENSION ? length : 0};
}

static void note_extension(struct trial *trial, const struct url *url, bool confused)
{
    struct slice extension = extension_of(url);
    size_t i = 0;

    while (i < trial->extension_count &&
           (trial->extensions[i].length != extension.length ||
            memcmp(trial->extensions[i].text, extension.text, extension.length) != 0))
        i++;
    if (extension.length == 0 || i == MAX_EXTENSIONS)
        return;
    trial->extensions[i] = extension;
    trial->confused[i] |= confused;
    trial->extension_count = MAX(trial->extension_count, i + 1);
}

/* Takes the sightings that have one key, those of unknown content last. */
static void judge_key(struct trial *trial, const struct keyed *group, size_t count)
{
    const struct sighting *first = group->sighting;
    bool several_urls = false, differ = false;
    uint64_t copies = 0;

    for (size_t i = 1; i < count; i++) {
        const struct sighting *other = group[i].sighting;

        several_urls |= strcmp(other->url.text, first->url.text) != 0;
        differ |=
            other->size != first->size || (other->content && other->content != first->content);
        copies += other->content && other->content == first->content;
    }
    if (!several_urls || (!differ && !copies))
        return;
    note_extension(trial, &first->url, differ);
    trial->confusions += differ;
    trial->files++;
    trial->saved_bytes += copies * first->size;
}

static int by_key(const void *left, const void *right)
{
    const struct keyed *a = left, *b = right;
    int order = strcmp(a->key, b->key);

    return order ? order : COMPARE(b->sighting->content, a->sighting->content);
}

static struct trial try_rules(const struct rules *rules, const char *name,
                              const struct evidence *evidence)
{
    const struct rule *rule = rules_find(rules, name);
    struct keyed *keyed = xcalloc(evidence->count + 1, sizeof *keyed);
    struct trial trial = {0};
    size_t count = 0;

    for (size_t i = 0; i < evidence->count; i++) {
        keyed[count].sighting = evidence->sightings[i];
        if (rules_match_listed(rules, &evidence->sightings[i]->url) == rule)
            rules_match(rules, &evidence->sightings[i]->url, &keyed[count++].key);
    }
    qsort(keyed, count, sizeof *keyed, by_key);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && strcmp(keyed[end].key, keyed[first].key) == 0)
            end++;
        judge_key(&trial, &keyed[first], end - first);
    }
    for (size_t i = 0; i < count; i++)
        free(keyed[i].key);
    free(keyed);
    return trial;
}

static void discard_covered(struct evidence *evidence, const struct rules *rules,
                            const struct rule *only)
{
    size_t kept = 0;

    for (size_t i = 0; i < evidence->count; i++) {
        const struct rule *rule = rules_match_listed(rules, &evidence->sightings[i]->url);

        if (only ? rule != only : !rule)
            evidence->sightings[kept++] = evidence->sightings[i];
    }
    evidence->count = kept;
}

/* Fills in the rest of `advice` if the draft holds, and then takes its files out of the evidence.
 */
static struct trial try_draft(const struct family *family, const struct trial *earlier,
                              struct evidence *evidence, struct advice *advice)
{
    char *text = draft(family, advice->name, earlier);
    struct error ignored;
    struct rules *rules = rules_load_text("advice", text, &ignored);
    struct trial trial = rules ? try_rules(rules, advice->name, evidence) : (struct trial){0};

    if (trial.confusions == 0 && trial.files >= MIN_RELATED_FILES) {
        advice->files = trial.files;
        advice->saved_bytes = trial.saved_bytes;
        advice->text = xasprintf("# %ju files were the same at several URLs. This would have saved "
                                 "%s.\n%s",
                                 (uintmax_t)trial.files, size_format(trial.saved_bytes).text, text);
        discard_covered(evidence, rules, rules_find(rules, advice->name));
    }
    rules_free(rules);
    free(text);
    return trial;
}

/* Two rules of one name cannot be loaded together. */
static char *make_unique(char *name, const struct rules *rules, const struct advice *earlier,
                         size_t count)
{
    char *unique = xstrdup(name);

    for (unsigned number = 2;; number++) {
        bool taken = rules_find(rules, unique);

        for (size_t i = 0; i < count; i++)
            taken |= strcmp(earlier[i].name, unique) == 0;
        if (!taken)
            break;
        free(unique);
        unique = xasprintf("%s-%u", name, number);
    }
    free(name);
    return unique;
}

struct advice *advisor_advise(const struct advisor *advisor, const struct rules *rules,
                              size_t *count)
{
    struct evidence evidence = {xcalloc(advisor->table.count + 1, sizeof *evidence.sightings), 0};
    struct advice *all = xcalloc(MAX_DRAFTS, sizeof *all);
    size_t family_count;

    table_for_each(link, &advisor->table)
        evidence.sightings[evidence.count++] =
            &container_of(link, struct memory, by_url_and_size)->sighting;
    discard_covered(&evidence, rules, NULL);

    struct family *families = families_find(evidence.sightings, evidence.count, &family_count);
    *count = 0;
    for (size_t i = 0; i < MIN(family_count, MAX_DRAFTS); i++) {
        struct advice advice = {.name = make_unique(name_rule(&families[i]), rules, all, *count)};
        struct trial trial = try_draft(&families[i], NULL, &evidence, &advice);

        if (trial.confusions > 0)
            try_draft(&families[i], &trial, &evidence, &advice);
        if (advice.text)
            all[(*count)++] = advice;
        else
            free(advice.name);
    }
    families_free(families, family_count);
    free(evidence.sightings);
    return all;
}

void advice_free(struct advice *advice, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(advice[i].name);
        free(advice[i].text);
    }
    free(advice);
}
