/* The header section of a message (RFC 9110, section 5), in order and with duplicates. Names
 * compare without regard to case. A zeroed section is empty; changing one invalidates every pointer
 * into it. */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"

struct fields {
    struct buffer text; /* name, NUL, value, NUL, and so on */
};

struct field {
    const char *name, *value;
};

/* Part of a string. */
struct slice {
    const char *text;
    size_t length;
};

struct slice slice_of(const char *text);
struct slice slice_trim(struct slice slice);

/* Takes a whole line off the front, without its end. */
bool slice_take_line(struct slice *rest, struct slice *line);

/* Compares without regard to case. */
bool slice_is(struct slice slice, const char *text);
bool slice_is_token(struct slice slice);

/* Moves `field`, zeroed at first, to the next one. */
bool fields_next(const struct fields *fields, struct field *field);

/* The first value under this name, or NULL. */
const char *fields_get(const struct fields *fields, const char *name);
size_t fields_count(const struct fields *fields, const char *name);

/* Trims the value. */
void fields_add(struct fields *fields, const char *name, const char *value);
void fields_add_slices(struct fields *fields, struct slice name, struct slice value); /* as it is */
void fields_set(struct fields *fields, const char *name, const char *value);

/* Adds a line as an origin sent it, unfolding a continuation. Control characters become spaces, and
 * a line that is no field is dropped. */
void fields_add_line(struct fields *fields, struct slice line);

void fields_remove(struct fields *fields, struct slice name);

/* `names` ends with NULL. */
void fields_remove_each(struct fields *fields, const char *const names[]);

/* Removes what concerns one connection only (RFC 9110, section 7.6.1). */
void fields_remove_hop_by_hop(struct fields *fields);

void fields_append(struct fields *fields, const struct fields *more);
struct fields fields_copy(const struct fields *fields);

/* Appends "Name: value" lines, each ended by CRLF. */
void fields_write(const struct fields *fields, struct buffer *out);
void fields_free(struct fields *fields);

/* Walks the comma-separated elements of every field of one name. Start from {fields, name}. */
struct elements {
    const struct fields *fields;
    const char *name;
    struct field field;
    const char *rest;
};

bool elements_next(struct elements *elements, struct slice *element);
bool fields_has_element(const struct fields *fields, const char *name, const char *element);
