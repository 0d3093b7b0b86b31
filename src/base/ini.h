/* Reads configuration files of "key = value" lines and "[section]" headings, saved in any way that
 * base/lines.h accepts. Any line may be indented. A '#' or ';' starts a comment at the start of a
 * line or after a blank, and quotes around a value keep blanks and those two characters in it. */
#pragma once

#include "base/error.h"

struct ini_entry {
    const char *section; /* "" before the first heading */
    const char *key;     /* as typed; NULL when the entry is the heading itself */
    const char *value;
    const char *file;
    uint64_t line;
};

/* The entry's strings last for the call. A failure ends the reading; the reader then puts
 * "FILE:LINE" in front of the error. */
typedef int ini_visitor(void *context, const struct ini_entry *entry, struct error *err);

/* `path` may be "-". */
int ini_read_file(const char *path, ini_visitor *visit, void *context, struct error *err);

/* The same, but each line's error goes to `complain`, and the reading goes on. */
typedef void ini_complainer(void *context, const struct error *err);
int ini_read_past_mistakes(const char *path, ini_visitor *visit, ini_complainer *complain,
                           void *context, struct error *err);

/* As ini_read_file(), for UTF-8 text in memory, which errors call `name`. */
int ini_read_text(const char *name, const char *text, ini_visitor *visit, void *context,
                  struct error *err);
