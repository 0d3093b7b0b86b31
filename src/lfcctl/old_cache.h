/* Reads the files that other caches leave on disk. Nothing here writes. */
#pragma once

#include "base/error.h"
#include "http/range.h"

/* A stored response, or a slice of one. */
struct old_file {
    int fd;
    char *name;           /* a URL, or LABEL/PATH; percent-encoded */
    struct buffer fields; /* as lines, with a Date and without Content-Range */
    struct span span;     /* of the whole file, whose length is `length` */
    uint64_t length;
    uint64_t body_offset; /* in `fd` */
};

enum old_state { OLD_SOUND, OLD_UNFINISHED, OLD_DAMAGED, OLD_NOT_A_FILE, OLD_UNREADABLE };

struct old_format;

/* By the name of its program; NULL if there is none. */
const struct old_format *old_format_find(const char *name);

/* Whether a path is one of the cache's files, and not its logs or bookkeeping. Here and below,
 * `inner` is the end of the path that lies within the cache's directory. */
bool old_format_holds(const struct old_format *format, const char *inner);

/* `err` explains damage or a failure to read. The caller closes the file, whatever its state. */
enum old_state old_file_open(struct old_file *file, const struct old_format *format,
                             const char *path, const char *inner, struct error *err);
void old_file_close(struct old_file *file);

/* Adds exactly `bytes` from `offset` on. */
int old_file_read(const struct old_file *file, uint64_t offset, size_t bytes, struct buffer *out,
                  struct error *err);
