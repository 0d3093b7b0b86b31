/* Start tags, as html_syntax cuts them out. */
#pragma once

#include "http/fields.h"

/* The attribute's value with its character references undone, or NULL. The caller frees it. */
char *html_attribute(const struct buffer *tag, const char *name);

/* Replaces the value of an attribute that the tag has. */
void html_set_attribute(struct buffer *tag, const char *name, const char *value);

void html_add_escaped(struct buffer *out, const char *text);
