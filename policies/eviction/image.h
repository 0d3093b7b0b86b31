/* The fields of what policy_save_more() writes: 8 bytes each, big-endian, reals as in IEEE 754. */
#pragma once

#include <endian.h>

#include "base/buffer.h"
#include "base/cursor.h"

union image_field {
    uint64_t number;
    double real;
};

static inline void image_add_number(struct buffer *image, uint64_t number)
{
    buffer_add(image, &(uint64_t){htobe64(number)}, sizeof number);
}

static inline void image_add_real(struct buffer *image, double real)
{
    image_add_number(image, (union image_field){.real = real}.number);
}

static inline uint64_t image_take_number(struct cursor *image)
{
    return cursor_number(image, sizeof(uint64_t));
}

static inline double image_take_real(struct cursor *image)
{
    return (union image_field){.number = image_take_number(image)}.real;
}
