#include "http/directives.h"

#include <ctype.h>
#include <string.h>

#include "base/alloc.h"

#define MAX_SECONDS ((int64_t)1 << 31)
#define AT(member) offsetof(struct directives, member)

static const struct {
    const char *name;
    size_t offset;
} flags[] = {
    {"no-store", AT(no_store)},
    {"private", AT(is_private)},
    {"public", AT(is_public)},
    {"must-revalidate", AT(must_revalidate)},
    {"proxy-revalidate", AT(proxy_revalidate)},
    {"must-understand", AT(must_understand)},
    {"only-if-cached", AT(only_if_cached)},
};

static const struct {
    const char *name;
    size_t offset;
    int64_t when_bare;
} periods[] = {
    {"max-age", AT(max_age), 0},
    {"s-maxage", AT(s_maxage), 0},
    {"max-stale", AT(max_stale), MAX_SECONDS},
    {"min-fresh", AT(min_fresh), 0},
    {"stale-if-error", AT(stale_if_error), 0},
    {"stale-while-revalidate", AT(stale_while_revalidate), 0},
};

bool delta_seconds_parse(struct slice text, int64_t *seconds)
{
    int64_t value = 0;

    for (size_t i = 0; i < text.length; i++) {
        if (!isdigit((unsigned char)text.text[i]))
            return false;
        value = MIN(value * 10 + (text.text[i] - '0'), MAX_SECONDS);
    }
    *seconds = value;
    return text.length > 0;
}

struct directive {
    struct slice name, argument; /* the argument is unquoted, and empty if there is none */
};

static bool next_directive(struct elements *elements, struct directive *directive)
{
    struct slice element;

    if (!elements_next(elements, &element))
        return false;
    const char *equals = memchr(element.text, '=', element.length);
    *directive = (struct directive){element, {"", 0}};
    if (!equals)
        return true;
    directive->name.length = (size_t)(equals - element.text);
    struct slice argument = {equals + 1, element.length - directive->name.length - 1};
    if (argument.length >= 2 && argument.text[0] == '"' &&
        argument.text[argument.length - 1] == '"')
        argument = (struct slice){argument.text + 1, argument.length - 2};
    directive->argument = argument;
    return true;
}

static int64_t *period_in(struct directives *directives, size_t row)
{
    return (int64_t *)(void *)((char *)directives + periods[row].offset);
}

static void apply(struct directives *directives, const struct directive *directive)
{
    if (slice_is(directive->name, "no-cache") && !directive->argument.length)
        directives->no_cache = true;
    for (size_t i = 0; i < ARRAY_LENGTH(flags); i++)
        if (slice_is(directive->name, flags[i].name))
            *((bool *)directives + flags[i].offset) = true;
    for (size_t i = 0; i < ARRAY_LENGTH(periods); i++) {
        int64_t *period = period_in(directives, i);

        if (*period == DIRECTIVE_ABSENT && slice_is(directive->name, periods[i].name) &&
            !delta_seconds_parse(directive->argument, period))
            *period = directive->argument.length ? 0 : periods[i].when_bare;
    }
}

struct directives directives_of_response(const struct fields *fields)
{
    struct elements elements = {.fields = fields, .name = "Cache-Control"};
    struct directives directives = {0};

    for (size_t i = 0; i < ARRAY_LENGTH(periods); i++)
        *period_in(&directives, i) = DIRECTIVE_ABSENT;
    for (struct directive directive; next_directive(&elements, &directive);)
        apply(&directives, &directive);
    return directives;
}

struct directives directives_of_request(const struct fields *fields)
{
    struct directives directives = directives_of_response(fields);

    if (fields_has_element(fields, "Pragma", "no-cache") && !fields_get(fields, "Cache-Control"))
        directives.no_cache = true;
    return directives;
}

void directives_list_withheld(const struct fields *fields, struct fields *listed)
{
    struct elements elements = {.fields = fields, .name = "Cache-Control"};

    for (struct directive directive; next_directive(&elements, &directive);) {
        if (!slice_is(directive.name, "no-cache"))
            continue;
        char *names = xstrndup(directive.argument.text, directive.argument.length);
        fields_add(listed, "Fields", names);
        free(names);
    }
}
