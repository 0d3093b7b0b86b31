/* Results as a table for people, or as CSV or JSON for programs. Add a row's cells, end the row,
 * and so on; every row has the same columns. Starts zeroed. */
#pragma once

#include <stdio.h>

#include "base/option.h"

enum rows_format { ROWS_TABLE, ROWS_CSV, ROWS_JSON };

extern const struct option_type option_rows_format; /* enum rows_format */

struct rows {
    struct cell *cells;
    size_t count, capacity;
    size_t columns; /* known once the first row has ended */
};

/* `column` must outlive the rows. */
void rows_add_text(struct rows *rows, const char *column, const char *text);
void rows_add_count(struct rows *rows, const char *column, uint64_t count);
/* In a table, as "1.5 GiB". */
void rows_add_bytes(struct rows *rows, const char *column, uint64_t bytes);
/* In a table, as a percentage. It is 0 if `whole` is. */
void rows_add_ratio(struct rows *rows, const char *column, uint64_t part, uint64_t whole);
/* The same two for amounts that may be below zero. */
void rows_add_signed_bytes(struct rows *rows, const char *column, int64_t bytes);
void rows_add_share(struct rows *rows, const char *column, double share);
void rows_add_real(struct rows *rows, const char *column, double value);
void rows_end(struct rows *rows);

void rows_print(const struct rows *rows, enum rows_format format, FILE *out);
void rows_free(struct rows *rows);

static inline double ratio(uint64_t part, uint64_t whole)
{
    return whole ? (double)part / (double)whole : 0;
}
