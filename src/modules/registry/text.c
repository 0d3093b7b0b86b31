#include "modules/registry/text.h"

#include <ctype.h>
#include <fnmatch.h>
#include <string.h>

#include "base/alloc.h"
#include "http/path.h"

/* Whether servers take it alike with and without an escape. Some read a bare "+" as a space. */
static bool is_plain(char c)
{
    return isalnum((unsigned char)c) || (c && strchr("-._~!:@", c));
}

static void add_escaped(struct buffer *out, char c)
{
    if (is_plain(c))
        buffer_add_char(out, c);
    else
        buffer_printf(out, "%%%02X", (unsigned char)c);
}

char *path_normalized(struct slice path)
{
    struct buffer out = {0};

    for (const char *c = path.text, *end = c + path.length; c < end; c++) {
        if (*c == '%' && end - c > 2 && isxdigit((unsigned char)c[1]) &&
            isxdigit((unsigned char)c[2])) {
            add_escaped(&out, (char)strtol((char[]){c[1], c[2], '\0'}, NULL, 16));
            c += 2;
        } else if (*c && strchr("/$&'()*+,;=", *c)) {
            buffer_add_char(&out, *c);
        } else {
            add_escaped(&out, *c);
        }
    }
    return buffer_take(&out);
}

char *segment_escaped(struct slice plain)
{
    struct buffer out = {0};

    for (size_t i = 0; i < plain.length; i++)
        add_escaped(&out, plain.text[i]);
    return buffer_take(&out);
}

char *segment_normalized(struct slice escaped)
{
    struct buffer plain = {0};

    path_decode(escaped, &plain);
    char *segment = segment_escaped((struct slice){plain.data, plain.length});
    buffer_free(&plain);
    return segment;
}

const char *last_segment(const char *path)
{
    const char *slash = strrchr(path, '/');

    return slash ? slash + 1 : path;
}

char *path_beside(const char *path, const char *name)
{
    return xasprintf("%.*s%s", (int)(last_segment(path) - path), path, name);
}

bool path_matches(const char *path, const char *pattern)
{
    return fnmatch(pattern, path, 0) == 0;
}

bool path_matches_any(const char *path, const char *const *patterns)
{
    for (; patterns && *patterns; patterns++)
        if (path_matches(path, *patterns))
            return true;
    return false;
}

void replace_text(char **text, char *replacement)
{
    free(*text);
    *text = replacement;
}

bool reference_leaves_mirror(const char *reference)
{
    return *reference == '/' || reference[strcspn(reference, ":/?#")] == ':';
}

double weight_in(const struct fields *request, const char *name, const char *choice)
{
    struct elements elements = {.fields = request, .name = name};
    struct slice element;

    while (elements_next(&elements, &element)) {
        const char *weight = memmem(element.text, element.length, "q=", strlen("q="));

        element.length = MIN(element.length, strcspn(element.text, "; \t"));
        if (slice_is(element, choice))
            return weight ? strtod(weight + strlen("q="), NULL) : 1;
    }
    return 0;
}

void add_filled_in(struct buffer *out, struct slice text, const struct field *markers)
{
    for (const char *at = text.text, *end = at + text.length; at < end;) {
        const struct field *marker = markers;

        while (marker->name && strncmp(at, marker->name, strlen(marker->name)) != 0)
            marker++;
        if (marker->name)
            buffer_add_text(out, marker->value);
        else
            buffer_add_char(out, *at);
        at += marker->name ? strlen(marker->name) : 1;
    }
}

static bool name_matches_any(const char *name, const char *const *patterns)
{
    for (; *patterns; patterns++)
        if (tolower((unsigned char)*name) == tolower((unsigned char)**patterns) &&
            fnmatch(*patterns, name, FNM_CASEFOLD) == 0)
            return true;
    return false;
}

void copy_matching_fields(struct fields *to, const struct fields *from, const char *const *patterns)
{
    struct fields chosen = {0};

    for (struct field field = {0}; fields_next(from, &field);) {
        if (name_matches_any(field.name, patterns)) {
            fields_remove(to, slice_of(field.name));
            fields_add(&chosen, field.name, field.value);
        }
    }
    fields_append(to, &chosen);
    fields_free(&chosen);
}

void set_number_field(struct fields *fields, const char *name, uint64_t number)
{
    struct buffer digits = {0};

    buffer_add_number(&digits, number);
    fields_set(fields, name, digits.data);
    buffer_free(&digits);
}
