/* JSON's grammar (RFC 8259), without its values: jansson reads those, one record at a time. */
#include <ctype.h>
#include <jansson.h>
#include <string.h>

#include "modules/registry/index/splitter.h"

enum { MAX_NAME_BYTES = 1024 }; /* a longer one is cut short, and so equals no selector */

enum state {
    BEFORE_VALUE,
    BEFORE_FIRST_ELEMENT,
    BEFORE_FIRST_NAME,
    BEFORE_NAME,
    BEFORE_COLON,
    AFTER_VALUE,
    IN_STRING,
    IN_ESCAPE,
    IN_SCALAR,
};

static int fail_at(const struct splitter *splitter, const char *at, struct error *err)
{
    return error_set(err, "malformed JSON at byte %llu",
                     (unsigned long long)splitter->offset + (size_t)(at - splitter->copied));
}

static bool selects(const struct splitter *splitter, const char *selector)
{
    for (size_t level = 0; level < splitter->json.depth; level++) {
        const struct buffer *name = &splitter->names[level];
        size_t length = strcspn(selector, ".");

        if (!length || (*selector != '*' &&
                        (name->length != length || memcmp(name->data, selector, length) != 0)))
            return false;
        selector += length + (selector[length] == '.');
    }
    return !*selector;
}

/* Where the name at the current depth is kept, if a selector could reach it. */
static struct buffer *kept_name(struct splitter *splitter)
{
    size_t depth = splitter->json.depth;

    return depth <= MAX_SELECTOR_DEPTH && !splitter->is_in_record ? &splitter->names[depth - 1]
                                                                  : NULL;
}

static void unescape(struct buffer *name)
{
    struct buffer quoted = {0};

    buffer_printf(&quoted, "\"%s\"", name->data);
    json_t *string = json_loads(quoted.data, JSON_DECODE_ANY, NULL);
    if (string) {
        buffer_truncate(name, 0);
        buffer_add_text(name, json_string_value(string));
    }
    json_decref(string);
    buffer_free(&quoted);
}

static int end_value(struct splitter *splitter, const char *after, struct error *err)
{
    splitter->json.state = AFTER_VALUE;
    if (splitter->is_in_record && splitter->json.depth == splitter->json.record_depth)
        return splitter_close(splitter, after, err);
    return 0;
}

static int begin_value(struct splitter *splitter, const char *at, struct error *err)
{
    struct json_scan *scan = &splitter->json;

    for (const char *const *selector = splitter->selectors;
         *selector && !splitter->is_in_record && scan->depth <= MAX_SELECTOR_DEPTH; selector++) {
        if (selects(splitter, *selector)) {
            splitter->selector = *selector;
            scan->record_depth = scan->depth;
            splitter_open(splitter, at);
        }
    }
    if (*at == '{' || *at == '[') {
        if (scan->depth == MAX_JSON_DEPTH)
            return error_set(err, "JSON is nested more than %d deep", MAX_JSON_DEPTH);
        scan->closers[scan->depth++] = *at == '{' ? '}' : ']';
        scan->state = *at == '{' ? BEFORE_FIRST_NAME : BEFORE_FIRST_ELEMENT;
        if (kept_name(splitter))
            buffer_truncate(kept_name(splitter), 0);
    } else if (!scan->depth) {
        return error_set(err, "it is not a JSON object or array");
    } else if (*at == '"') {
        scan->is_in_name = false;
        scan->state = IN_STRING;
    } else if (*at == '-' || isalnum((unsigned char)*at)) {
        scan->scalar[0] = *at;
        scan->scalar_length = 1;
        scan->state = IN_SCALAR;
    } else {
        return fail_at(splitter, at, err);
    }
    return 0;
}

static bool is_valid_scalar(const struct json_scan *scan)
{
    static const char *const literals[] = {"true", "false", "null"};

    for (size_t i = 0; i < ARRAY_LENGTH(literals); i++)
        if (scan->scalar_length == strlen(literals[i]) &&
            memcmp(scan->scalar, literals[i], scan->scalar_length) == 0)
            return true;
    return *scan->scalar == '-' || isdigit((unsigned char)*scan->scalar);
}

/* Takes a character that is neither blank nor inside a token. */
static int scan_structure(struct splitter *splitter, const char *at, struct error *err)
{
    struct json_scan *scan = &splitter->json;
    enum state state = (enum state)scan->state;
    bool may_close =
        state == AFTER_VALUE || state == BEFORE_FIRST_NAME || state == BEFORE_FIRST_ELEMENT;

    if (may_close && scan->depth && *at == scan->closers[scan->depth - 1]) {
        scan->depth--;
        return end_value(splitter, at + 1, err);
    }
    if (state == BEFORE_VALUE || state == BEFORE_FIRST_ELEMENT)
        return begin_value(splitter, at, err);
    if ((state == BEFORE_NAME || state == BEFORE_FIRST_NAME) && *at == '"') {
        if (kept_name(splitter))
            buffer_truncate(kept_name(splitter), 0);
        scan->is_in_name = true;
        scan->state = IN_STRING;
    } else if (state == BEFORE_COLON && *at == ':') {
        scan->state = BEFORE_VALUE;
    } else if (state == AFTER_VALUE && scan->depth && *at == ',') {
        scan->state = scan->closers[scan->depth - 1] == '}' ? BEFORE_NAME : BEFORE_VALUE;
    } else {
        return fail_at(splitter, at, err);
    }
    return 0;
}

/* Moves *position to the end of the string or of the input. */
static int scan_string(struct splitter *splitter, const char **position, const char *end,
                       struct error *err)
{
    struct json_scan *scan = &splitter->json;
    struct buffer *name = scan->is_in_name ? kept_name(splitter) : NULL;
    const char *start = *position, *at = start;
    bool is_escaped = scan->state == IN_ESCAPE;

    for (; at < end && (is_escaped || *at != '"'); at++) {
        if ((unsigned char)*at < ' ')
            return fail_at(splitter, at, err);
        is_escaped = !is_escaped && *at == '\\';
    }
    if (name)
        buffer_add(name, start, MIN((size_t)(at - start), MAX_NAME_BYTES - name->length));
    scan->state = is_escaped ? IN_ESCAPE : IN_STRING;
    *position = at + (at < end);
    if (at == end)
        return 0;
    if (!scan->is_in_name)
        return end_value(splitter, at + 1, err);
    if (name && strchr(name->data, '\\'))
        unescape(name);
    scan->state = BEFORE_COLON;
    return 0;
}

static int scan_scalar(struct splitter *splitter, const char **position, struct error *err)
{
    struct json_scan *scan = &splitter->json;
    char c = **position;

    if (!isalnum((unsigned char)c) && c != '.' && c != '+' && c != '-')
        return is_valid_scalar(scan) ? end_value(splitter, *position, err)
                                     : fail_at(splitter, *position, err);
    if (scan->scalar_length < sizeof scan->scalar)
        scan->scalar[scan->scalar_length++] = c;
    ++*position;
    return 0;
}

static bool is_blank(const struct splitter *splitter, const char *at)
{
    static const char byte_order_mark[] = "\xef\xbb\xbf";
    uint64_t offset = splitter->offset + (size_t)(at - splitter->copied);

    return *at == ' ' || *at == '\n' || *at == '\r' || *at == '\t' ||
           (offset < strlen(byte_order_mark) && *at == byte_order_mark[offset]);
}

static int scan(struct splitter *splitter, const char *at, const char *end, struct error *err)
{
    int rc = 0;

    while (at < end && rc == 0) {
        if (splitter->json.state == IN_STRING || splitter->json.state == IN_ESCAPE)
            rc = scan_string(splitter, &at, end, err);
        else if (splitter->json.state == IN_SCALAR)
            rc = scan_scalar(splitter, &at, err);
        else if (is_blank(splitter, at))
            at++;
        else
            rc = scan_structure(splitter, at++, err);
    }
    return rc;
}

static int finish(struct splitter *splitter, struct error *err)
{
    if (splitter->json.depth || splitter->json.state != AFTER_VALUE)
        return error_set(err, "malformed JSON: it is cut short");
    return 0;
}

const struct syntax json_syntax = {scan, finish};
