#include "http/fields.h"

#include <ctype.h>
#include <string.h>

struct slice slice_of(const char *text)
{
    return (struct slice){text, strlen(text)};
}

bool slice_take_line(struct slice *rest, struct slice *line)
{
    const char *end = memchr(rest->text, '\n', rest->length);

    if (!end)
        return false;
    *line = (struct slice){rest->text, (size_t)(end - rest->text)};
    *rest = (struct slice){end + 1, rest->length - line->length - 1};
    if (line->length && end[-1] == '\r')
        line->length--;
    return true;
}

struct slice slice_trim(struct slice slice)
{
    while (slice.length && isspace((unsigned char)slice.text[0]))
        slice.text++, slice.length--;
    while (slice.length && isspace((unsigned char)slice.text[slice.length - 1]))
        slice.length--;
    return slice;
}

bool slice_is(struct slice slice, const char *text)
{
    return strlen(text) == slice.length && strncasecmp(slice.text, text, slice.length) == 0;
}

bool slice_is_token(struct slice slice)
{
    for (size_t i = 0; i < slice.length; i++) {
        unsigned char c = (unsigned char)slice.text[i];

        if (!isalnum(c) && !(c && strchr("-!#$%&'*+.^_`|~", c)))
            return false;
    }
    return slice.length > 0;
}

static const char *after(const char *string)
{
    return string + strlen(string) + 1;
}

bool fields_next(const struct fields *fields, struct field *field)
{
    const char *start = buffer_text(&fields->text);
    const char *name = field->value ? after(field->value) : start;

    if (name >= start + fields->text.length)
        return false;
    *field = (struct field){name, after(name)};
    return true;
}

static bool next_named(const struct fields *fields, const char *name, struct field *field)
{
    while (fields_next(fields, field))
        if ((field->name[0] | ' ') == (name[0] | ' ') && strcasecmp(field->name, name) == 0)
            return true;
    return false;
}

const char *fields_get(const struct fields *fields, const char *name)
{
    struct field field = {0};

    return next_named(fields, name, &field) ? field.value : NULL;
}

size_t fields_count(const struct fields *fields, const char *name)
{
    size_t count = 0;

    for (struct field field = {0}; next_named(fields, name, &field);)
        count++;
    return count;
}

static void add_string(struct fields *fields, struct slice string)
{
    buffer_add(&fields->text, string.text, string.length);
    buffer_add_char(&fields->text, '\0');
}

void fields_add_slices(struct fields *fields, struct slice name, struct slice value)
{
    add_string(fields, name);
    add_string(fields, value);
}

void fields_add(struct fields *fields, const char *name, const char *value)
{
    fields_add_slices(fields, slice_of(name), slice_trim(slice_of(value)));
}

void fields_set(struct fields *fields, const char *name, const char *value)
{
    fields_remove(fields, slice_of(name));
    fields_add(fields, name, value);
}

void fields_add_line(struct fields *fields, struct slice line)
{
    struct buffer *text = &fields->text;
    struct slice value = line;

    if (line.length && isblank((unsigned char)line.text[0])) {
        if (!text->length)
            return;
        text->data[text->length - 1] = ' ';
    } else {
        const char *colon = memchr(line.text, ':', line.length);
        if (!colon)
            return;
        struct slice name = slice_trim((struct slice){line.text, (size_t)(colon - line.text)});
        if (!slice_is_token(name))
            return;
        add_string(fields, name);
        value = (struct slice){colon + 1, (size_t)(line.text + line.length - colon - 1)};
    }
    size_t start = text->length;
    add_string(fields, slice_trim(value));
    for (char *c = text->data + start; c < text->data + text->length - 1; c++)
        if (iscntrl((unsigned char)*c) && *c != '\t')
            *c = ' ';
}

static void remove_if(struct fields *fields, bool (*goes)(struct slice name, const void *context),
                      const void *context)
{
    struct buffer *text = &fields->text;
    size_t kept = 0;

    for (size_t at = 0, bytes; at < text->length; at += bytes) {
        struct slice name = slice_of(text->data + at);

        bytes = (size_t)(after(name.text + name.length + 1) - name.text);
        if (goes(name, context))
            continue;
        if (kept != at)
            memmove(text->data + kept, name.text, bytes);
        kept += bytes;
    }
    buffer_truncate(text, kept);
}

static bool is_same_name(struct slice name, const void *other)
{
    return slice_is(*(const struct slice *)other, name.text);
}

static bool is_among(struct slice name, const void *names)
{
    for (const char *const *other = names; *other; other++)
        if ((name.text[0] | ' ') == (**other | ' ') && slice_is(name, *other))
            return true;
    return false;
}

void fields_remove(struct fields *fields, struct slice name)
{
    remove_if(fields, is_same_name, &name);
}

void fields_remove_each(struct fields *fields, const char *const names[])
{
    remove_if(fields, is_among, names);
}

static bool is_hop_by_hop(struct slice name, const void *connection)
{
    static const char *const always[] = {"Connection",
                                         "Keep-Alive",
                                         "Proxy-Authenticate",
                                         "Proxy-Authentication-Info",
                                         "Proxy-Authorization",
                                         "Proxy-Connection",
                                         "TE",
                                         "Trailer",
                                         "Transfer-Encoding",
                                         "Upgrade",
                                         NULL};

    return is_among(name, always) || fields_has_element(connection, "Connection", name.text);
}

void fields_remove_hop_by_hop(struct fields *fields)
{
    struct fields connection = {0};

    for (struct field field = {0}; next_named(fields, "Connection", &field);)
        fields_add(&connection, field.name, field.value);
    remove_if(fields, is_hop_by_hop, &connection);
    fields_free(&connection);
}

void fields_append(struct fields *fields, const struct fields *more)
{
    if (more->text.length)
        buffer_add(&fields->text, more->text.data, more->text.length);
}

struct fields fields_copy(const struct fields *fields)
{
    struct fields copy = {0};

    fields_append(&copy, fields);
    return copy;
}

void fields_write(const struct fields *fields, struct buffer *out)
{
    for (struct field field = {0}; fields_next(fields, &field);) {
        buffer_add_text(out, field.name);
        buffer_add_text(out, ": ");
        buffer_add_text(out, field.value);
        buffer_add_text(out, "\r\n");
    }
}

void fields_free(struct fields *fields)
{
    buffer_free(&fields->text);
}

/* The first comma outside a quoted string, or the end. */
static const char *end_of_element(const char *text)
{
    for (bool quoted = false; *text && (quoted || *text != ','); text++) {
        if (*text == '"')
            quoted = !quoted;
        else if (quoted && text[0] == '\\' && text[1])
            text++;
    }
    return text;
}

bool elements_next(struct elements *elements, struct slice *element)
{
    do {
        if (!elements->rest || !*elements->rest) {
            if (!next_named(elements->fields, elements->name, &elements->field))
                return false;
            elements->rest = elements->field.value;
        }
        const char *end = end_of_element(elements->rest);
        *element = slice_trim((struct slice){elements->rest, (size_t)(end - elements->rest)});
        elements->rest = end + (*end == ',');
    } while (!element->length);
    return true;
}

bool fields_has_element(const struct fields *fields, const char *name, const char *element)
{
    struct elements elements = {.fields = fields, .name = name};

    for (struct slice each; elements_next(&elements, &each);)
        if (slice_is(each, element))
            return true;
    return false;
}
