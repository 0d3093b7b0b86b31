/* Reads text line by line as people save it: compressed or not, in UTF-8, UTF-16 or UTF-32, with or
 * without a byte-order mark, and with LF, CRLF or CR at the ends. Lines come out as UTF-8; the
 * bytes of any other 8-bit encoding pass unchanged. */
#pragma once

#include "base/error.h"

enum { LINE_LIMIT_BYTES = 64 << 10 };

struct line {
    char *text; /* without its ending; the caller may change it, until the next call */
    size_t length;
    uint64_t number; /* from 1 */
};

enum lines_result {
    LINES_FAILED = -1, /* `err` names the file and the cause; nothing more can be read */
    LINES_END,
    LINES_READ,
    LINES_UNUSABLE, /* too long, or not text: `err` says which, and reading can go on */
};

struct lines;

/* `path` may be "-". */
struct lines *lines_open(const char *path, struct error *err);
void lines_close(struct lines *lines);

/* The path, or "standard input". */
const char *lines_name(const struct lines *lines);

/* How much of the file, as it is stored, has been read; 0 for a pipe. */
double lines_share_read(const struct lines *lines);

/* For LINES_UNUSABLE, only line->number is set. */
enum lines_result lines_next(struct lines *lines, struct line *line, struct error *err);
