/* Status codes (RFC 9110, section 15). */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"

/* Appends a whole status line. */
void status_write_line(unsigned status, struct buffer *out);

/* Whether it says that the origin is in trouble for now, and nothing about the URL. */
static inline bool status_is_transient(unsigned status)
{
    return status >= 500 || status == 429 || status == 408;
}
