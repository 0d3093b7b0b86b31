/* Locations are indexed by domain, so a URL meets only the rules that list its host or a domain
 * above it: one hash lookup for each label. The few rules for every host come on top. */
#include "rules/rules.h"

#include <ctype.h>
#include <string.h>

#include "base/address.h"
#include "base/alloc.h"
#include "http/path.h"
#include "rules/rules_private.h"
#include "rules/spelling.h"

struct domain {
    struct table_link link;
    const char *name;
    struct listings listings;
};

/* Visits the listings that cover a host. */
struct walk {
    const struct rules *rules;
    struct slice host;
    size_t labels_length; /* of what precedes the current domain */
    const struct domain *domain;
    size_t next;
};

static struct domain *find_domain(const struct rules *rules, struct slice name)
{
    struct table_link *link = table_find(&rules->domains, table_hash(name.text, name.length));

    while (link && !slice_is(name, container_of(link, struct domain, link)->name))
        link = table_find_next(link);
    return link ? container_of(link, struct domain, link) : NULL;
}

static struct walk walk_begin(const struct rules *rules, const char *host)
{
    struct walk walk = {.rules = rules, .host = slice_of(host)};

    if (walk.host.length && host[walk.host.length - 1] == '.')
        walk.host.length--;
    walk.domain = find_domain(rules, walk.host);
    return walk;
}

static const struct listing *walk_next(struct walk *walk)
{
    const char *host = walk->host.text, *end = host + walk->host.length;

    for (;;) {
        while (walk->domain && walk->next < walk->domain->listings.count) {
            const struct listing *listing = &walk->domain->listings.items[walk->next++];

            if (location_covers_labels(listing->location,
                                       (struct slice){host, walk->labels_length}))
                return listing;
        }
        const char *dot =
            memchr(host + walk->labels_length, '.', walk->host.length - walk->labels_length);
        if (!dot)
            return NULL;
        walk->labels_length = (size_t)(dot + 1 - host);
        walk->domain = find_domain(walk->rules, (struct slice){dot + 1, (size_t)(end - dot - 1)});
        walk->next = 0;
    }
}

static struct listings *listings_of_domain(struct rules *rules, struct slice name)
{
    struct domain *domain = find_domain(rules, name);

    if (!domain) {
        domain = xcalloc(1, sizeof *domain);
        domain->name = name.text;
        table_insert(&rules->domains, &domain->link, table_hash(name.text, name.length));
    }
    return &domain->listings;
}

void rules_index_add(struct rules *rules, const struct section *rule,
                     const struct location *location)
{
    struct listings *to = location->is_anywhere
                              ? &rules->anywhere
                              : listings_of_domain(rules, slice_of(location->domain));

    to->items = xgrow(to->items, &to->capacity, to->count + 1, sizeof *to->items);
    to->items[to->count++] = (struct listing){rule, location};
}

void rules_index_steer(struct rules *rules, const struct location *location)
{
    struct address address;

    if (location->is_anywhere || (location->has_scheme && location->scheme != URL_HTTP) ||
        address_parse_host(location->host, &address))
        return;
    rules->steered = xgrow(rules->steered, &rules->steered_capacity, rules->steered_count + 1,
                           sizeof *rules->steered);
    rules->steered[rules->steered_count++] = location->host;
}

static int by_text(const void *left, const void *right)
{
    return strcmp(*(const char *const *)left, *(const char *const *)right);
}

static bool lies_under_wildcard(const char *name, const char *const sorted[], size_t count)
{
    bool is_found = false;

    for (const char *dot = name; !is_found && (dot = strchr(dot, '.')); dot++) {
        char *wildcard = xasprintf("*%s", dot);

        is_found = strcmp(wildcard, name) != 0 &&
                   bsearch(&wildcard, sorted, count, sizeof *sorted, by_text);
        free(wildcard);
    }
    return is_found;
}

void rules_index_finish(struct rules *rules)
{
    const char **all = rules->steered;
    size_t count = rules->steered_count;

    if (!count)
        return;
    qsort(all, count, sizeof *all, by_text);
    rules->steered = xcalloc(count, sizeof *all);
    rules->steered_count = 0;
    for (size_t i = 0; i < count; i++)
        if ((!i || strcmp(all[i], all[i - 1]) != 0) && !lies_under_wildcard(all[i], all, count))
            rules->steered[rules->steered_count++] = all[i];
    free(all);
}

void rules_index_free(struct rules *rules)
{
    table_for_each(link, &rules->domains) {
        struct domain *domain = container_of(link, struct domain, link);

        free(domain->listings.items);
        free(domain);
    }
    table_free(&rules->domains);
    free(rules->anywhere.items);
    free(rules->steered);
}

/* The earlier rule wins, and within one rule the longer prefix. */
static bool outranks(const struct listing *a, const struct listing *b)
{
    if (a->rule != b->rule)
        return a->rule->rank < b->rule->rank;
    return strlen(a->location->prefix) > strlen(b->location->prefix);
}

/* A target's path as a string. False if no rule may apply to one so long. */
static bool copy_path(const char *target, char path[static RULE_LONGEST_PATH + 1])
{
    struct slice whole = path_of_target(target);

    if (whole.length > RULE_LONGEST_PATH)
        return false;
    *(char *)mempcpy(path, whole.text, whole.length) = '\0';
    return true;
}

static bool fits(const struct section *rule, const char *path)
{
    return !rule->match || pattern_matches(rule->match, path);
}

static const struct listing *better_of(const struct listing *best, const struct listing *other,
                                       const struct url *url, const char *path)
{
    bool is_better = (!best || outranks(other, best)) &&
                     location_covers_rest(other->location, url) &&
                     fits(other->rule, path + strlen(other->location->prefix));

    return is_better ? other : best;
}

static const struct listing *find_listing(const struct rules *rules, const struct url *url,
                                          bool looks_anywhere)
{
    struct walk walk = walk_begin(rules, url->host);
    const struct listing *best = NULL;
    char path[RULE_LONGEST_PATH + 1];

    if (!copy_path(url->target, path))
        return NULL;
    for (const struct listing *each; (each = walk_next(&walk));)
        best = better_of(best, each, url, path);
    for (size_t i = 0; looks_anywhere && i < rules->anywhere.count; i++)
        best = better_of(best, &rules->anywhere.items[i], url, path);
    return best && !path_may_climb(slice_of(path)) ? best : NULL;
}

/* The key up to the path. Only a rule that does not share needs the URL. */
static void begin_key(struct buffer *key, const struct rule *rule, const struct url *url)
{
    if (rule->shares) {
        buffer_add_text(key, RULE_KEY_PREFIX);
        buffer_add_text(key, rule->name);
    } else {
        buffer_add(key, url->text, (size_t)(url->target - url->text));
    }
}

static char *make_key(const struct rule *rule, const struct url *url, const char *target)
{
    struct slice path = path_of_target(target);
    struct buffer key = {0};

    begin_key(&key, rule, url);
    if (rule->ignores_spelling)
        spelling_add(&key, path, spelling_usual(path));
    else
        buffer_add(&key, path.text, path.length);
    if (!rule->drops_query)
        buffer_add_text(&key, target + path.length);
    return buffer_take(&key);
}

const struct rule *rules_match(const struct rules *rules, const struct url *url, char **key)
{
    const struct listing *listing = find_listing(rules, url, true);

    if (!listing) {
        *key = xstrdup(url->text);
        return NULL;
    }
    const struct rule *rule = &listing->rule->rule;
    *key =
        make_key(rule, url, url->target + (rule->shares ? strlen(listing->location->prefix) : 0));
    return rule;
}

const struct rule *rules_match_listed(const struct rules *rules, const struct url *url)
{
    const struct listing *listing = find_listing(rules, url, false);

    return listing ? &listing->rule->rule : NULL;
}

const struct rule *rules_match_service(const struct rules *rules, const char *label,
                                       const char *target, char **key)
{
    char path[RULE_LONGEST_PATH + 1];

    if (!copy_path(target, path) || path_may_climb(slice_of(path)))
        return NULL;
    list_for_each(section, &rules->rules.in_order, struct section, in_order) {
        const struct rule *rule = &section->rule;

        if (section->states_label && rule->shares && strcmp(rule->label, label) == 0 &&
            fits(section, path)) {
            *key = make_key(rule, NULL, target);
            return rule;
        }
    }
    return NULL;
}

const struct rule *rules_rekey(const struct rules *rules, const char *old_key, char **key)
{
    const struct rule *rule = NULL;
    struct error ignored;
    struct url url;

    *key = NULL;
    if (strncmp(old_key, RULE_KEY_PREFIX, strlen(RULE_KEY_PREFIX)) == 0) {
        const char *rest = old_key + strlen(RULE_KEY_PREFIX);
        char *name = xstrndup(rest, strcspn(rest, "/?"));

        if ((rule = rules_find(rules, name)) && rule->shares)
            *key = make_key(rule, NULL, rest + strlen(name));
        free(name);
    } else if (url_parse(old_key, &url, &ignored) == 0) {
        rule = rules_match(rules, &url, key);
        url_free(&url);
    }
    if (rule && *key && strcmp(*key, old_key) != 0)
        return rule;
    free(*key);
    *key = NULL;
    return NULL;
}

const char *rules_label(const struct rules *rules, const struct rule *rule, const struct url *url)
{
    const struct section *first = NULL;

    if (rule)
        return rule->label;
    if (!url->host)
        return NULL;

    struct walk walk = walk_begin(rules, url->host);
    for (const struct listing *each; (each = walk_next(&walk));)
        if (each->rule->states_label && (!first || each->rule->rank < first->rank))
            first = each->rule;
    return first ? first->rule.label : NULL;
}

bool rules_have_label(const struct rules *rules, const char *label)
{
    list_for_each(section, &rules->rules.in_order, struct section, in_order)
        if (strcmp(section->rule.label, label) == 0)
            return true;
    return false;
}

/* The start of a path does not tell which spelling its keys have, so all are added. */
static void add_spellings(struct buffer *out, const char *start, const char *path)
{
    for (enum spelling spelling = SPELLING_PLAIN; spelling <= SPELLING_APT; spelling++) {
        buffer_add_text(out, start);
        spelling_add(out, slice_of(path), spelling);
        buffer_add_char(out, '\0');
    }
}

void rules_add_key_prefixes(const struct rules *rules, const struct url *prefix, struct buffer *out)
{
    struct walk walk = walk_begin(rules, prefix->host);
    char *origin = xstrndup(prefix->text, (size_t)(prefix->target - prefix->text));

    add_spellings(out, origin, prefix->target);
    free(origin);
    for (const struct listing *each; (each = walk_next(&walk));) {
        const struct location *location = each->location;
        const struct rule *rule = &each->rule->rule;
        const char *rest = NULL;

        if (strncmp(location->prefix, prefix->target, strlen(prefix->target)) == 0)
            rest = "/"; /* the whole tree lies under it */
        else if (location_covers_rest(location, prefix))
            rest = prefix->target + strlen(location->prefix);
        if (!rest || !rule->shares || !location_covers_service(location, prefix))
            continue;

        char *start = xasprintf(RULE_KEY_PREFIX "%s", rule->name);
        buffer_printf(out, "%s%s%c", start, rest, '\0');
        if (rule->ignores_spelling)
            add_spellings(out, start, rest);
        free(start);
    }
}

const struct rule *rules_find(const struct rules *rules, const char *name)
{
    const struct section *section = sections_find(&rules->rules, name);

    return section ? &section->rule : NULL;
}

bool rules_cover_host(const struct rules *rules, const char *host)
{
    char *lower = xstrdup(host);

    for (char *c = lower; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    struct walk walk = walk_begin(rules, lower);
    bool is_covered = walk_next(&walk) != NULL;
    free(lower);
    return is_covered;
}

bool rules_share_host(const struct rules *rules, const struct rule *rule, const struct url *url)
{
    struct walk walk = walk_begin(rules, url->host);

    for (const struct listing *each; (each = walk_next(&walk));)
        if (&each->rule->rule == rule && location_covers_service(each->location, url))
            return true;
    return false;
}

const char *const *rules_steered(const struct rules *rules, size_t *count)
{
    *count = rules->steered_count;
    return rules->steered;
}

struct slice rule_checksum_in(const struct rule *rule, const struct url *url)
{
    static const size_t digits[] = {
        [CHECKSUM_MD5] = 32, [CHECKSUM_SHA1] = 40, [CHECKSUM_SHA256] = 64};

    return rule->checksum ? path_find_hex(path_of_target(url->target), digits[rule->checksum])
                          : slice_of("");
}
