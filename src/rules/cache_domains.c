/* Turns the lancache community's lists into rules. A service's hosts become a group, which three
 * kinds of rule use: the shipped rules with its label, so that a file has one key on all of those
 * hosts; a rule for what lancache never keeps; and a rule that keeps everything else. */
#include <inttypes.h>
#include <jansson.h>
#include <string.h>

#include "base/alloc.h"
#include "base/lines.h"
#include "http/path.h"
#include "rules/rules_private.h"

enum { MAX_CATALOG_BYTES = 1 << 20 };

/* Files that change under their names. */
static const char exceptions[] = "authrootstl\\.cab$|pinrulesstl\\.cab$|disallowedcertstl\\.cab$|"
                                 "\\.version$|releaselisting_|^/latest64|^/server-status$";

typedef int line_visitor(void *context, char *text, struct error *err);

static int read_lines(const char *path, line_visitor *visit, void *context, struct error *err)
{
    struct lines *lines = lines_open(path, err);
    enum lines_result result = LINES_FAILED;
    struct line line;

    while (lines && (result = lines_next(lines, &line, err)) > LINES_END)
        if (result == LINES_UNUSABLE || visit(context, line.text, err) < 0) {
            error_wrap(err, "%s:%" PRIu64, path, line.number);
            break;
        }
    if (lines)
        lines_close(lines);
    return result == LINES_END ? 0 : -1;
}

static int add_hosts(void *context, char *text, struct error *err)
{
    static const char blanks[] = " \t";
    struct locations *hosts = &((struct section *)context)->hosts;
    char *rest;

    text[strcspn(text, "#")] = '\0';
    for (char *host = strtok_r(text, blanks, &rest); host; host = strtok_r(NULL, blanks, &rest)) {
        if (locations_add(hosts, host, err) < 0)
            return -1;
        struct location *added = &hosts->items[hosts->count - 1];
        if (added->is_anywhere)
            return error_set(err, "a service cannot have every host");
        added->is_steered = true;
    }
    return 0;
}

static int read_hosts(struct section *group, const char *directory, const json_t *files,
                      struct error *err)
{
    int rc = 0;

    for (size_t i = 0; i < json_array_size(files) && rc == 0; i++) {
        const char *file = json_string_value(json_array_get(files, i));

        if (!file || path_may_climb(slice_of(file)))
            return error_set(err, "domain_files must name files inside %s", directory);
        char *path = xasprintf("%s/%s", directory, file);
        rc = read_lines(path, add_hosts, group, err);
        free(path);
    }
    return rc;
}

/* NULL if the name is taken, as by a rule of the site's. */
static struct section *add_rule(struct rules *rules, const struct section *group,
                                const char *suffix)
{
    char *name = xasprintf("%s%s", group->rule.name, suffix);
    struct section *section = NULL;

    if (!sections_find(&rules->rules, name)) {
        section = sections_add(&rules->rules, name, xstrdup(group->place));
        section_set_label(section, group->rule.label);
        section_add_group(section, group->rule.name);
    }
    free(name);
    return section;
}

static void add_rules(struct rules *rules, const struct section *group, struct error *err)
{
    list_for_each(known, &rules->rules.in_order, struct section, in_order)
        if (known->is_shipped && known->states_label && known->rule.shares &&
            strcmp(known->rule.label, group->rule.label) == 0)
            section_add_group(known, group->rule.name);

    struct section *never = add_rule(rules, group, ".never"), *kept = add_rule(rules, group, "");
    if (never) {
        never->match = pattern_compile(exceptions, err);
        never->rule.content = CONTENT_NEVER;
        never->rule.shares = false;
    }
    if (kept) {
        struct rule *rule = &kept->rule;

        rule->content = CONTENT_FIXED;
        rule->min_file_bytes = 0;
        rule->drops_query = rule->ignores_etag = rule->ignores_spelling = rule->forces_store = true;
    }
}

static int add_service(struct rules *rules, const char *directory, json_t *service,
                       struct error *err)
{
    const char *label = json_string_value(json_object_get(service, "name"));
    const json_t *files = json_object_get(service, "domain_files");

    if (!label || !path_is_plain_name(label) || !json_is_array(files))
        return error_set(err, "it needs domain_files, and a name of letters, digits, "
                              "\"-\", \"_\" and \".\"");

    char *name = xasprintf("cache-domains.%s", label);
    struct section *group = sections_find(&rules->groups, name);
    if (!group)
        group = sections_add(&rules->groups, name, xstrdup(directory));
    free(name);
    if (!group->states_label) {
        section_set_label(group, label);
        add_rules(rules, group, err);
    }
    fingerprint_add(rules, group, label);
    return read_hosts(group, directory, files, err);
}

static int gather(void *context, char *text, struct error *err)
{
    struct buffer *whole = context;

    buffer_printf(whole, "%s\n", text);
    return whole->length > MAX_CATALOG_BYTES ? error_set(err, "the file is over 1 MiB") : 0;
}

static json_t *read_catalog(const char *path, struct error *err)
{
    struct buffer text = {0};
    json_error_t fault;
    json_t *catalog = NULL;

    if (read_lines(path, gather, &text, err) == 0 &&
        !(catalog = json_loads(buffer_text(&text), 0, &fault)))
        error_set(err, "%s:%d: %s", path, fault.line, fault.text);
    buffer_free(&text);
    return catalog;
}

int cache_domains_read(struct rules *rules, const char *directory, struct error *err)
{
    char *path = xasprintf("%s/cache_domains.json", directory);
    json_t *catalog = read_catalog(path, err);
    const json_t *services = json_object_get(catalog, "cache_domains");
    int rc = catalog ? 0 : -1;

    if (catalog && !json_is_array(services))
        rc = error_set(err, "%s has no list named cache_domains", path);
    for (size_t i = 0; i < json_array_size(services) && rc == 0; i++)
        if (add_service(rules, directory, json_array_get(services, i), err) < 0)
            rc = error_wrap(err, "service %zu of %s", i + 1, path);
    json_decref(catalog);
    free(path);
    return rc;
}
