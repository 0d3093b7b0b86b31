/* Sizes, counts and durations as people type and read them. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

/* Bytes, or a number with K, M, G or T (powers of 1024): "10G", "10GB", "10 GiB", "1.5g". */
int size_parse(const char *text, uint64_t *bytes, struct error *err);

/* Seconds, or a number with ms, s, m, h or d. */
int duration_parse(const char *text, int64_t *ms, struct error *err);

/* Reads the decimal digits at *text and moves past them. False if there are none, or too many. */
bool number_scan(const char **text, uint64_t *number);

/* Like number_scan, but the digits must be the whole text. */
bool number_parse(const char *text, uint64_t *number);

struct size_text {
    char text[16];
};

/* "1.5 GiB". Use as `size_format(bytes).text` within one expression. */
struct size_text size_format(uint64_t bytes);
