#include "http/vary.h"

#include <ctype.h>
#include <string.h>

#include "base/alloc.h"

static void add_lower_case(struct buffer *out, struct slice text)
{
    for (size_t i = 0; i < text.length; i++)
        if (!isblank((unsigned char)text.text[i]))
            buffer_add_char(out, (char)tolower((unsigned char)text.text[i]));
}

/* Values are compared element by element, so spacing and the split into lines do not matter. Nor
 * does case where it is known not to, and asking for "identity" is the same as not asking. */
static void add_value(struct buffer *variant, const char *name, const struct fields *request)
{
    struct elements elements = {.fields = request, .name = name};
    bool is_coding = strcmp(name, "accept-encoding") == 0;
    bool ignores_case = is_coding || strcmp(name, "accept-language") == 0;
    char separator = ':';

    for (struct slice element; elements_next(&elements, &element);) {
        if (is_coding && slice_is(element, "identity"))
            continue;
        buffer_add_char(variant, separator);
        separator = ',';
        if (ignores_case)
            add_lower_case(variant, element);
        else
            buffer_add(variant, element.text, element.length);
    }
    if (separator == ':' && !is_coding && fields_get(request, name))
        buffer_add_char(variant, separator);
}

static void add_line(struct buffer *variant, struct slice name, const struct fields *request)
{
    struct buffer lower_name = {0};

    add_lower_case(&lower_name, name);
    buffer_add_text(variant, buffer_text(&lower_name));
    add_value(variant, buffer_text(&lower_name), request);
    buffer_add_char(variant, '\n');
    buffer_free(&lower_name);
}

/* Naming a field twice adds nothing, and must not multiply the variant's size. */
static void add_line_once(struct buffer *variant, struct fields *named, struct slice name,
                          const struct fields *request)
{
    char *text = xstrndup(name.text, name.length);

    if (slice_is_token(name) && !fields_get(named, text)) {
        fields_add(named, text, "");
        add_line(variant, name, request);
    }
    free(text);
}

char *vary_variant(const struct fields *response, const struct fields *request)
{
    struct elements elements = {.fields = response, .name = "Vary"};
    struct buffer variant = {0};
    struct fields named = {0};

    for (struct slice name; elements_next(&elements, &name);)
        add_line_once(&variant, &named, name, request);
    if (fields_get(response, "Content-Encoding"))
        add_line_once(&variant, &named, slice_of("Accept-Encoding"), request);
    fields_free(&named);
    return buffer_take(&variant);
}

bool vary_matches(const char *variant, const struct fields *request)
{
    struct buffer own = {0};

    for (const char *line = variant, *end; (end = strchr(line, '\n')); line = end + 1)
        add_line(&own, (struct slice){line, strcspn(line, ":\n")}, request);
    bool matches = strcmp(buffer_text(&own), variant) == 0;
    buffer_free(&own);
    return matches;
}
