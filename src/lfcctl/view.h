/* lfcd's answers as people read them. Others' text cannot steer the terminal. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "base/buffer.h"

enum field_kind {
    FIELD_TEXT,
    FIELD_COUNT,
    FIELD_BYTES,
    FIELD_RATE,    /* bytes per second */
    FIELD_SECONDS, /* a length of time */
    FIELD_FLAG,
};

/* A member of an answer. A list of fields ends with one that has no `member`. */
struct field {
    const char *member, *label;
    enum field_kind kind;
};

void view_add_text(struct buffer *out, const char *text);

/* "1 file" or "2 files". Use within one expression. */
struct quantity_text {
    char text[48];
};
struct quantity_text quantity(uint64_t count, const char *noun);

/* One "label  value" line for each of the fields that `object` has. */
void view_print_fields(const json_t *object, const struct field *fields);
void view_print_json(const json_t *object);

enum { SHEET_MAX_COLUMNS = 12 };

/* Prints objects as the rows of an aligned table, or as a JSON array, in bounded memory. Starts
 * zeroed but for its first members. */
struct sheet {
    const struct field *columns; /* of which the last is text */
    bool as_json;
    size_t width_limit; /* at which lines are cut, or 0 */

    size_t rows;
    struct buffer cells; /* not yet printed, each followed by a NUL */
    size_t widths[SHEET_MAX_COLUMNS];
};

void sheet_add(struct sheet *sheet, const json_t *row);

/* A table without rows prints nothing. */
void sheet_finish(struct sheet *sheet);
