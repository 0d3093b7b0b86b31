/* Reads big-endian fields without ever leaving a buffer. A read past the end yields zero and sets
 * `overrun`, so a parser may take several fields and then check once. */
#pragma once

#include <stdbool.h>

#include "base/macros.h"

struct cursor {
    const uint8_t *at;
    size_t left;
    bool overrun;
};

static inline uint16_t load16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

static inline uint32_t load32(const uint8_t *bytes)
{
    return (uint32_t)load16(bytes) << 16 | load16(bytes + 2);
}

/* The next `bytes`, or NULL. */
static inline const uint8_t *cursor_take(struct cursor *cursor, uint64_t bytes)
{
    const uint8_t *taken = cursor->at;

    if (bytes > cursor->left) {
        cursor->left = 0;
        cursor->overrun = true;
        return NULL;
    }
    cursor->at += bytes;
    cursor->left -= bytes;
    return taken;
}

static inline uint64_t cursor_number(struct cursor *cursor, size_t bytes)
{
    const uint8_t *digits = cursor_take(cursor, bytes);
    uint64_t number = 0;

    for (size_t i = 0; digits && i < bytes; i++)
        number = number << 8 | digits[i];
    return number;
}

/* A cursor over the next `bytes`, which is empty if they are not all there. */
static inline struct cursor cursor_split(struct cursor *cursor, uint64_t bytes)
{
    const uint8_t *start = cursor->at;
    bool whole = bytes <= cursor->left;

    cursor_take(cursor, bytes);
    return (struct cursor){start, whole ? bytes : 0, !whole};
}
