#include "modules/registry/index/html.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "modules/registry/index/splitter.h"

#define BLANKS " \t\r\n\f"

enum { MAX_TAG_NAME_BYTES = 16 };

enum state { IN_TEXT, IN_NAME, IN_TAG, BEFORE_VALUE, IN_BARE_VALUE, IN_QUOTES };

static enum state after_name_character(struct splitter *splitter, const char *at)
{
    const struct buffer *record = &splitter->record;

    splitter_copy(splitter, at);
    if (isalnum((unsigned char)*at) && record->length < MAX_TAG_NAME_BYTES)
        return IN_NAME;
    if (isspace((unsigned char)*at) &&
        splitter_select(splitter, record->data + 1, record->length - 1))
        return IN_TAG;
    splitter_cancel(splitter);
    return IN_TEXT;
}

static enum state after_tag_character(struct html_scan *scan, char c)
{
    if (scan->state == IN_QUOTES)
        return c == scan->quote ? IN_TAG : IN_QUOTES;
    if (c == '>')
        return IN_TEXT;
    if (scan->state == IN_TAG)
        return c == '=' ? BEFORE_VALUE : IN_TAG;
    if (isspace((unsigned char)c))
        return scan->state == BEFORE_VALUE ? BEFORE_VALUE : IN_TAG;
    scan->quote = c;
    return scan->state == BEFORE_VALUE && (c == '"' || c == '\'') ? IN_QUOTES : IN_BARE_VALUE;
}

static int scan(struct splitter *splitter, const char *at, const char *end, struct error *err)
{
    struct html_scan *scan = &splitter->html;

    for (; at < end; at++) {
        if (scan->state == IN_NAME) {
            scan->state = after_name_character(splitter, at);
        } else if (scan->state != IN_TEXT) {
            scan->state = after_tag_character(scan, *at);
            if (scan->state == IN_TEXT && splitter_close(splitter, at + 1, err) < 0)
                return -1;
        }
        if (scan->state == IN_TEXT && *at == '<') {
            splitter_open(splitter, at);
            scan->state = IN_NAME;
        }
    }
    return 0;
}

static int finish(struct splitter *splitter, struct error *err)
{
    return splitter->is_in_record ? error_set(err, "malformed HTML: it ends inside a tag") : 0;
}

const struct syntax html_syntax = {scan, finish};

/* The value with its quotes; its text is NULL if there is none. */
static struct slice find_attribute(const struct buffer *tag, const char *wanted)
{
    const char *at = buffer_text(tag);

    for (at += strcspn(at, BLANKS); *(at += strspn(at, BLANKS "/")) && *at != '>';) {
        struct slice name = {at, strcspn(at, BLANKS "=/>")};

        at += name.length;
        at += strspn(at, BLANKS);
        if (*at != '=')
            continue;
        at += 1 + strspn(at + 1, BLANKS);

        const char *closing = *at == '"' || *at == '\'' ? strchr(at + 1, *at) : NULL;
        struct slice value = {at, closing ? (size_t)(closing + 1 - at) : strcspn(at, BLANKS ">")};
        if (slice_is(name, wanted))
            return value;
        at += value.length;
    }
    return (struct slice){0};
}

static const struct {
    char character;
    const char *reference;
} references[] = {{'&', "&amp;"}, {'"', "&quot;"}, {'<', "&lt;"}, {'>', "&gt;"}, {'\'', "&apos;"}};

/* Appends the first character of `text`, and returns how long it was there. URLs are ASCII. */
static size_t add_unescaped(struct buffer *out, const char *text)
{
    for (size_t i = 0; *text == '&' && i < ARRAY_LENGTH(references); i++) {
        if (strncmp(text, references[i].reference, strlen(references[i].reference)) == 0) {
            buffer_add_char(out, references[i].character);
            return strlen(references[i].reference);
        }
    }
    if (strncmp(text, "&#", 2) == 0) {
        bool is_hex = tolower((unsigned char)text[2]) == 'x';
        char *end;
        unsigned long code = strtoul(text + 2 + is_hex, &end, is_hex ? 16 : 10);

        if (*end == ';' && code >= ' ' && code <= '~') {
            buffer_add_char(out, (char)code);
            return (size_t)(end + 1 - text);
        }
    }
    buffer_add_char(out, *text);
    return 1;
}

char *html_attribute(const struct buffer *tag, const char *name)
{
    struct slice value = find_attribute(tag, name);
    struct buffer plain = {0};

    if (!value.text)
        return NULL;
    if (value.length >= 2 && (*value.text == '"' || *value.text == '\''))
        value = slice_trim((struct slice){value.text + 1, value.length - 2});
    for (size_t at = 0; at < value.length;)
        at += add_unescaped(&plain, value.text + at);
    return buffer_take(&plain);
}

void html_add_escaped(struct buffer *out, const char *text)
{
    for (; *text; text++) {
        size_t plain = strcspn(text, "&\"<>'");

        buffer_add(out, text, plain);
        text += plain;
        if (!*text)
            break;
        for (size_t i = 0; i < ARRAY_LENGTH(references); i++)
            if (references[i].character == *text)
                buffer_add_text(out, references[i].reference);
    }
}

void html_set_attribute(struct buffer *tag, const char *name, const char *value)
{
    struct slice old = find_attribute(tag, name);
    size_t before = (size_t)(old.text - tag->data);
    struct buffer edited = {0};

    buffer_add(&edited, tag->data, before);
    buffer_add_char(&edited, '"');
    html_add_escaped(&edited, value);
    buffer_add_char(&edited, '"');
    buffer_add(&edited, old.text + old.length, tag->length - before - old.length);
    buffer_free(tag);
    *tag = edited;
}
