#include <string.h>

#include "base/alloc.h"
#include "rules/rules_private.h"

int locations_add(struct locations *locations, const char *text, struct error *err)
{
    locations->items = xgrow(locations->items, &locations->capacity, locations->count + 1,
                             sizeof *locations->items);
    if (location_parse(text, &locations->items[locations->count], err) < 0)
        return -1;
    locations->count++;
    return 0;
}

static void locations_free(struct locations *locations)
{
    for (size_t i = 0; i < locations->count; i++)
        location_free(&locations->items[i]);
    free(locations->items);
}

struct section *sections_find(const struct sections *sections, const char *name)
{
    struct table_link *link = table_find(&sections->by_name, table_hash(name, strlen(name)));

    while (link && strcmp(name, container_of(link, struct section, by_name)->rule.name) != 0)
        link = table_find_next(link);
    return link ? container_of(link, struct section, by_name) : NULL;
}

struct section *sections_add(struct sections *sections, const char *name, char *place)
{
    struct section *section = xcalloc(1, sizeof *section);

    section->rule = (struct rule){
        .name = xstrdup(name),
        .label = xstrdup(name),
        .min_file_bytes = RULE_MIN_SIZE_UNSET,
        .shares = true,
    };
    section->place = place;
    section->rank = sections->by_name.count;
    list_push_back(&sections->in_order, &section->in_order);
    table_insert(&sections->by_name, &section->by_name, table_hash(name, strlen(name)));
    return section;
}

void section_set_label(struct section *section, const char *label)
{
    free(section->rule.label);
    section->rule.label = xstrdup(label);
    section->states_label = true;
}

void section_add_group(struct section *section, const char *name)
{
    buffer_add(&section->groups, name, strlen(name) + 1);
}

void sections_free(struct sections *sections)
{
    list_for_each(section, &sections->in_order, struct section, in_order) {
        locations_free(&section->hosts);
        locations_free(&section->steered);
        buffer_free(&section->groups);
        pattern_free(section->match);
        free(section->rule.name);
        free(section->rule.label);
        free(section->place);
        free(section);
    }
    table_free(&sections->by_name);
}
