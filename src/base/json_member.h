/* Members of a JSON object that has been read. One that is absent, or of another type, is "" or 0.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "base/macros.h"

static inline const char *text_of(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));

    return text ? text : "";
}

static inline uint64_t as_count(const json_t *value)
{
    if (json_is_real(value))
        return (uint64_t)MIN(MAX(json_real_value(value), 0), 0x1p63);
    return (uint64_t)MAX(json_integer_value(value), 0);
}

static inline uint64_t count_of(const json_t *object, const char *name)
{
    return as_count(json_object_get(object, name));
}
