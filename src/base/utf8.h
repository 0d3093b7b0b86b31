#pragma once

#include <stddef.h>
#include <stdint.h>

/* Reads the character of several bytes at `at`. Returns its length, or 0 if it is not valid UTF-8.
 */
static inline size_t utf8_decode(const uint8_t *at, size_t bytes_left, uint32_t *code)
{
    static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    size_t length = *at >= 0xf0 ? 4 : *at >= 0xe0 ? 3 : 2;

    *code = *at & (0x7fU >> length);
    if (*at < 0xc0 || *at > 0xf4 || bytes_left < length)
        return 0;
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        *code = *code << 6 | (at[i] & 0x3f);
    }
    if (*code >= 0xd800 && *code <= 0xdfff) /* a surrogate */
        return 0;
    return *code < smallest[length] || *code > 0x10ffff ? 0 : length;
}
