#include "base/json.h"

#include <math.h>
#include <string.h>

#include "base/utf8.h"

enum { RAW_BYTE_BASE = 0xef00, MILLION = 1000000 };

/* The length of the character of several bytes at `at`, or 0 if it may not be copied as it is. */
static size_t character_length(const uint8_t *at, const uint8_t *end)
{
    uint32_t code;
    size_t length = utf8_decode(at, (size_t)(end - at), &code);

    return code >= RAW_BYTE_BASE + 0x80 && code <= RAW_BYTE_BASE + 0xff ? 0 : length;
}

static const uint8_t *skip_plain(const uint8_t *at, const uint8_t *end)
{
    while (at < end) {
        size_t length = *at >= 0x80 ? character_length(at, end)
                                    : *at >= ' ' && *at != 0x7f && *at != '"' && *at != '\\';

        if (!length)
            break;
        at += length;
    }
    return at;
}

static void add_escape(struct buffer *out, uint8_t byte)
{
    if (byte == '"' || byte == '\\') {
        buffer_add(out, (char[]){'\\', (char)byte}, 2);
        return;
    }
    buffer_add_text(out, "\\u");
    buffer_add_hex(out, (uint8_t[]){byte >= 0x80 ? RAW_BYTE_BASE >> 8 : 0, byte}, 2);
}

void json_quote(struct buffer *out, const void *data, size_t bytes)
{
    const uint8_t *at = bytes ? data : "", *end = at + bytes;

    buffer_add_char(out, '"');
    while (at < end) {
        const uint8_t *stop = skip_plain(at, end);

        buffer_add(out, at, (size_t)(stop - at));
        if (stop < end)
            add_escape(out, *stop++);
        at = stop;
    }
    buffer_add_char(out, '"');
}

static void begin_value(struct buffer *out, const char *name)
{
    if (out->length && !strchr("{[\n", out->data[out->length - 1]))
        buffer_add_char(out, ',');
    if (name) {
        buffer_add_char(out, '"');
        buffer_add_text(out, name);
        buffer_add(out, "\":", 2);
    }
}

static void add_bytes(struct buffer *out, const char *name, const void *data, size_t bytes)
{
    begin_value(out, name);
    json_quote(out, data, bytes);
}

void json_add_text(struct buffer *out, const char *name, const char *text)
{
    if (text)
        add_bytes(out, name, text, strlen(text));
}

void json_add_hex(struct buffer *out, const char *name, const void *data, size_t bytes)
{
    json_open(out, name, '"');
    buffer_add_hex(out, data, bytes);
    json_close(out, '"');
}

void json_add_number(struct buffer *out, const char *name, uint64_t number)
{
    begin_value(out, name);
    buffer_add_number(out, number);
}

void json_add_bool(struct buffer *out, const char *name, bool value)
{
    begin_value(out, name);
    buffer_add_text(out, value ? "true" : "false");
}

void json_add_real(struct buffer *out, const char *name, double value)
{
    begin_value(out, name);
    if (!isfinite(value)) {
        buffer_add_text(out, "null");
        return;
    }
    if (fabs(value) >= 1e13) {
        buffer_printf(out, "%.0f", value);
        return;
    }
    uint64_t millionths = (uint64_t)round(fabs(value) * MILLION);
    uint64_t fraction = millionths % MILLION;

    if (value < 0)
        buffer_add_char(out, '-');
    buffer_add_number(out, millionths / MILLION);
    if (fraction)
        buffer_add_char(out, '.');
    for (unsigned place = MILLION / 10; fraction; fraction %= place, place /= 10)
        buffer_add_char(out, (char)('0' + fraction / place));
}

void json_open(struct buffer *out, const char *name, char bracket)
{
    begin_value(out, name);
    buffer_add_char(out, bracket);
}

void json_close(struct buffer *out, char bracket)
{
    buffer_add_char(out, bracket);
}
