/* Appends JSON to a buffer, with no tree in between. Commas are supplied as needed.
 *
 * Any bytes give valid JSON and valid UTF-8, and different bytes give different strings: a byte
 * that is not part of a UTF-8 character becomes the private character U+EF00 + byte, and so does
 * each byte of a character from that range. */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"

/* `name` is the program's own text and is not escaped. NULL adds an array's element, or the
 * outermost value. */
void json_add_text(struct buffer *out, const char *name, const char *text); /* skips NULL text */
void json_add_hex(struct buffer *out, const char *name, const void *data, size_t bytes);
void json_add_number(struct buffer *out, const char *name, uint64_t number);
void json_add_bool(struct buffer *out, const char *name, bool value);

/* With up to six decimals, in any locale. What is not finite becomes null. */
void json_add_real(struct buffer *out, const char *name, double value);

/* `bracket` is '{' or '[' to open, and '}' or ']' to close. */
void json_open(struct buffer *out, const char *name, char bracket);
void json_close(struct buffer *out, char bracket);

/* A quoted string alone, with no comma or name before it. */
void json_quote(struct buffer *out, const void *data, size_t bytes);
