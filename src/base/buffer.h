/* A growing run of bytes, always followed by a NUL. A zeroed buffer is empty. */
#pragma once

#include "base/macros.h"

struct buffer {
    char *data; /* NULL until something is added */
    size_t length, capacity;
};

void buffer_add(struct buffer *buffer, const void *data, size_t bytes);
void buffer_add_text(struct buffer *buffer, const char *text);
void buffer_add_char(struct buffer *buffer, char c);
void buffer_add_number(struct buffer *buffer, uint64_t number);
void buffer_add_hex(struct buffer *buffer, const void *data, size_t bytes);
PRINTF_LIKE(2) void buffer_printf(struct buffer *buffer, const char *format, ...);

/* The contents as a string; never NULL. */
const char *buffer_text(const struct buffer *buffer);

/* Keeps the first `length` bytes, or drops the first `bytes`. The memory stays. */
void buffer_truncate(struct buffer *buffer, size_t length);
void buffer_consume(struct buffer *buffer, size_t bytes);

/* Hands the contents to the caller, who frees them, and leaves the buffer empty. */
char *buffer_take(struct buffer *buffer);
void buffer_free(struct buffer *buffer);
