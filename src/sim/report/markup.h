#pragma once

#include "base/buffer.h"

/* Appends any bytes so that HTML and SVG show them as text. Control characters but the line feed,
 * and bytes that are not UTF-8, are written as in a URL. */
void markup_add_text(struct buffer *out, const char *text);
