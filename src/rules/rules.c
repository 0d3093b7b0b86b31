/* Locations are indexed by domain, so a URL meets only the rules that list its host or a domain
 * above it: one hash lookup for each label. */
#include "rules/rules.h"

#include <ctype.h>
#include <string.h>

#include "base/alloc.h"
#include "http/path.h"
#include "rules/rules_private.h"

struct listing {
    const struct section *rule;
    const struct location *location;
};

struct domain {
    struct table_link link;
    const char *name;
    struct listing *listings; /* by rank */
    size_t count, capacity;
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
        while (walk->domain && walk->next < walk->domain->count) {
            const struct listing *listing = &walk->domain->listings[walk->next++];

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

void rules_index_add(struct rules *rules, const struct section *rule,
                     const struct location *location)
{
    struct slice name = slice_of(location->domain);
    struct domain *domain = find_domain(rules, name);

    if (!domain) {
        domain = xcalloc(1, sizeof *domain);
        domain->name = name.text;
        table_insert(&rules->domains, &domain->link, table_hash(name.text, name.length));
    }
    domain->listings =
        xgrow(domain->listings, &domain->capacity, domain->count + 1, sizeof *domain->listings);
    domain->listings[domain->count++] = (struct listing){rule, location};
}

static int by_text(const void *left, const void *right)
{
    return strcmp(*(const char *const *)left, *(const char *const *)right);
}

void rules_index_finish(struct rules *rules)
{
    const char **hosts = NULL;
    size_t count = 0, capacity = 0;

    table_for_each(link, &rules->domains) {
        const struct domain *domain = container_of(link, struct domain, link);

        hosts = xgrow(hosts, &capacity, count + domain->count, sizeof *hosts);
        for (size_t i = 0; i < domain->count; i++)
            hosts[count++] = domain->listings[i].location->host;
    }
    if (count)
        qsort(hosts, count, sizeof *hosts, by_text);
    for (size_t i = 0; i < count; i++)
        if (!i || strcmp(hosts[i], hosts[rules->host_count - 1]) != 0)
            hosts[rules->host_count++] = hosts[i];
    rules->hosts = hosts;
}

void rules_index_free(struct rules *rules)
{
    table_for_each(link, &rules->domains) {
        struct domain *domain = container_of(link, struct domain, link);

        free(domain->listings);
        free(domain);
    }
    table_free(&rules->domains);
    free(rules->hosts);
}

/* The earlier rule wins, and within one rule the longer prefix. */
static bool outranks(const struct listing *a, const struct listing *b)
{
    if (a->rule != b->rule)
        return a->rule->rank < b->rule->rank;
    return strlen(a->location->prefix) > strlen(b->location->prefix);
}

static const struct listing *find_listing(const struct rules *rules, const struct url *url)
{
    struct slice whole = path_of_target(url->target);
    struct walk walk = walk_begin(rules, url->host);
    const struct listing *best = NULL;
    char path[RULE_LONGEST_PATH + 1];

    if (whole.length > RULE_LONGEST_PATH)
        return NULL;
    *(char *)mempcpy(path, whole.text, whole.length) = '\0';
    for (const struct listing *each; (each = walk_next(&walk));) {
        const struct pattern *match = each->rule->match;

        if ((!best || outranks(each, best)) && location_covers_rest(each->location, url) &&
            (!match || pattern_matches(match, path + strlen(each->location->prefix))))
            best = each;
    }
    return best && !path_may_climb(whole) ? best : NULL;
}

static char *key_under(const struct listing *listing, const struct url *url)
{
    const struct rule *rule = &listing->rule->rule;
    const char *kept = rule->shares ? url->target + strlen(listing->location->prefix) : url->text;
    struct buffer key = {0};

    if (rule->shares) {
        buffer_add_text(&key, RULE_KEY_PREFIX);
        buffer_add_text(&key, rule->name);
    }
    buffer_add(&key, kept, strcspn(kept, rule->drops_query ? "?" : ""));
    return buffer_take(&key);
}

const struct rule *rules_match(const struct rules *rules, const struct url *url, char **key)
{
    const struct listing *listing = find_listing(rules, url);

    if (key)
        *key = listing ? key_under(listing, url) : xstrdup(url->text);
    return listing ? &listing->rule->rule : NULL;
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

void rules_add_key_prefixes(const struct rules *rules, const struct url *prefix, struct buffer *out)
{
    struct walk walk = walk_begin(rules, prefix->host);

    for (const struct listing *each; (each = walk_next(&walk));) {
        const struct location *location = each->location;
        const char *rest = NULL;

        if (strncmp(location->prefix, prefix->target, strlen(prefix->target)) == 0)
            rest = "/"; /* the whole tree lies under it */
        else if (location_covers_rest(location, prefix))
            rest = prefix->target + strlen(location->prefix);
        if (rest && each->rule->rule.shares && location_covers_service(location, prefix)) {
            buffer_printf(out, RULE_KEY_PREFIX "%s%s", each->rule->rule.name, rest);
            buffer_add_char(out, '\0');
        }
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

const char *const *rules_hosts(const struct rules *rules, size_t *count)
{
    *count = rules->host_count;
    return rules->hosts;
}

struct slice rule_checksum_in(const struct rule *rule, const struct url *url)
{
    static const size_t digits[] = {
        [CHECKSUM_MD5] = 32, [CHECKSUM_SHA1] = 40, [CHECKSUM_SHA256] = 64};

    return rule->checksum ? path_find_hex(path_of_target(url->target), digits[rule->checksum])
                          : slice_of("");
}
