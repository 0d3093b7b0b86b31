/* Reads a file, or standard input for "-", decompressing it if its first bytes call for that.
 * Nothing is read twice or sought, so pipes work, and a read returns as soon as it has anything. */
#pragma once

#include <stdio.h>
#include <sys/types.h>

#include "base/error.h"

struct input;

struct input *input_open(const char *path, struct error *err);
void input_close(struct input *input);

/* The path, or "standard input". */
const char *input_name(const struct input *input);

/* The descriptor behind it, which stays the input's. */
int input_fd(const struct input *input);

/* Up to `capacity` bytes, 0 at the end, or -1. Everything that precedes a fault in a compressed
 * stream is delivered before the fault is. A stream that is merely cut short sets err->code to
 * ENODATA. */
ssize_t input_read(struct input *input, void *data, size_t capacity, struct error *err);

/* The same bytes for a library that wants a FILE. Whoever takes it closes it, before input_close().
 * Such a library sees a fault only as a read error: input_check() has the cause. */
FILE *input_stream(struct input *input);

/* Fails if a read has. */
int input_check(const struct input *input, struct error *err);
