#include "modules/torrent/bencode.h"

#include <ctype.h>
#include <string.h>

static const struct slice NOTHING = {"", 0};

/* Moves *at past the digits. False if there are none, or too many. */
static bool scan_digits(struct slice text, size_t *at, uint64_t *number)
{
    size_t first = *at;

    for (*number = 0; *at < text.length && isdigit((unsigned char)text.text[*at]); ++*at)
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, text.text[*at] - '0', number))
            return false;
    return *at > first;
}

static bool skip_char(struct slice text, size_t *at, char c)
{
    bool is_there = *at < text.length && text.text[*at] == c;

    *at += is_there;
    return is_there;
}

static bool skip_scalar(struct slice text, size_t *at)
{
    uint64_t number;

    if (skip_char(text, at, 'i')) {
        skip_char(text, at, '-');
        return scan_digits(text, at, &number) && skip_char(text, at, 'e');
    }
    if (!scan_digits(text, at, &number) || !skip_char(text, at, ':') || number > text.length - *at)
        return false;
    *at += number;
    return true;
}

/* Nesting is only counted, so no depth of it costs memory. */
struct slice bencode_take(struct slice *rest)
{
    size_t at = 0, depth = 0;

    do {
        if (skip_char(*rest, &at, 'l') || skip_char(*rest, &at, 'd'))
            depth++;
        else if (depth && skip_char(*rest, &at, 'e'))
            depth--;
        else if (!skip_scalar(*rest, &at))
            return NOTHING;
    } while (depth);

    struct slice value = {rest->text, at};
    *rest = (struct slice){rest->text + at, rest->length - at};
    return value;
}

static struct slice inside(struct slice value, char kind)
{
    return value.length >= 2 && *value.text == kind
               ? (struct slice){value.text + 1, value.length - 2}
               : NOTHING;
}

struct slice bencode_items(struct slice list)
{
    return inside(list, 'l');
}

struct slice bencode_pairs(struct slice dictionary)
{
    return inside(dictionary, 'd');
}

struct slice bencode_member(struct slice dictionary, const char *key)
{
    for (struct slice pairs = bencode_pairs(dictionary);;) {
        struct slice name = bencode_string(bencode_take(&pairs)), value = bencode_take(&pairs);

        if (!value.length || (name.length == strlen(key) && !memcmp(name.text, key, name.length)))
            return value;
    }
}

struct slice bencode_string(struct slice value)
{
    size_t at = 0;
    uint64_t length;

    if (!scan_digits(value, &at, &length) || !skip_char(value, &at, ':'))
        return NOTHING;
    return (struct slice){value.text + at, value.length - at};
}

bool bencode_number(struct slice value, uint64_t *number)
{
    return scan_digits(inside(value, 'i'), &(size_t){0}, number);
}

void bencode_add_string(struct buffer *out, const char *text)
{
    buffer_printf(out, "%zu:%s", strlen(text), text);
}
