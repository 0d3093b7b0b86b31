#include "base/buffer.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"

#define FREE_STEP_BYTES MiB(32)

enum { FIRST_CAPACITY = 256 };

/* Returns where `bytes` more, and a NUL, may be written. */
static char *make_room(struct buffer *buffer, size_t bytes)
{
    size_t needed = MAX(buffer->length + bytes + 1, FIRST_CAPACITY);

    buffer->data = xgrow(buffer->data, &buffer->capacity, needed, 1);
    return buffer->data + buffer->length;
}

void buffer_add(struct buffer *buffer, const void *data, size_t bytes)
{
    char *end = make_room(buffer, bytes);

    if (bytes)
        memcpy(end, data, bytes);
    end[bytes] = '\0';
    buffer->length += bytes;
}

void buffer_add_text(struct buffer *buffer, const char *text)
{
    buffer_add(buffer, text, strlen(text));
}

void buffer_add_char(struct buffer *buffer, char c)
{
    buffer_add(buffer, &c, 1);
}

void buffer_add_number(struct buffer *buffer, uint64_t number)
{
    char digits[20];
    size_t first = sizeof digits;

    do
        digits[--first] = (char)('0' + number % 10);
    while (number /= 10);
    buffer_add(buffer, digits + first, sizeof digits - first);
}

void buffer_add_hex(struct buffer *buffer, const void *data, size_t bytes)
{
    static const char digits[] = "0123456789abcdef";
    const unsigned char *byte = data;

    for (size_t i = 0; i < bytes; i++)
        buffer_add(buffer, (char[]){digits[byte[i] >> 4], digits[byte[i] & 15]}, 2);
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    for (size_t length = 0;;) {
        char *end = make_room(buffer, length);
        size_t room = buffer->capacity - buffer->length;
        va_list arguments;

        va_start(arguments, format);
        int printed = vsnprintf(end, room, format, arguments);
        va_end(arguments);
        assert(printed >= 0);
        length = (size_t)printed;
        if (length < room) {
            buffer->length += length;
            return;
        }
    }
}

const char *buffer_text(const struct buffer *buffer)
{
    return buffer->data ? buffer->data : "";
}

void buffer_truncate(struct buffer *buffer, size_t length)
{
    assert(length <= buffer->length);
    buffer->length = length;
    if (buffer->data)
        buffer->data[length] = '\0';
}

void buffer_consume(struct buffer *buffer, size_t bytes)
{
    assert(bytes <= buffer->length);
    if (bytes)
        memmove(buffer->data, buffer->data + bytes, buffer->length - bytes);
    buffer_truncate(buffer, buffer->length - bytes);
}

char *buffer_take(struct buffer *buffer)
{
    char *text = buffer->data ? buffer->data : xstrdup("");

    *buffer = (struct buffer){0};
    return text;
}

/* A huge one goes in steps, since no other thread can map memory while the kernel unmaps it. */
void buffer_free(struct buffer *buffer)
{
    for (size_t left = buffer->capacity; left > 2 * FREE_STEP_BYTES;)
        buffer->data = xreallocarray(buffer->data, left -= FREE_STEP_BYTES, 1);
    free(buffer->data);
    *buffer = (struct buffer){0};
}
