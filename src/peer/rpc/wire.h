/* The byte layout of what peers exchange. One function describes a structure for both directions:
 * each call below writes its field if the wire has an `out`, and reads it otherwise. After a failed
 * read every field reads as zero, so that callers check once, with wire_ended(). */
#pragma once

#include <stdbool.h>

#include "base/address.h"
#include "base/buffer.h"

struct wire {
    struct buffer *out;
    const uint8_t *in;
    size_t left;
    bool failed;
};

struct wire wire_writer(struct buffer *out);
struct wire wire_reader(const void *data, size_t bytes);

/* Whether everything was read, without a fault. */
bool wire_ended(const struct wire *wire);

void wire_bytes(struct wire *wire, void *data, size_t bytes);
void wire_number(struct wire *wire, uint64_t *number);
void wire_address(struct wire *wire, struct address *address);

/* Writes `value`, or reads one, of at most `most` (under 65,536). Returns it. */
unsigned wire_small(struct wire *wire, size_t value, size_t most);

/* A string that fits an array of `capacity` bytes with its NUL. */
void wire_text(struct wire *wire, char *text, size_t capacity);

/* Up to `most` bytes after their count. Reading appends them to the buffer. */
void wire_buffer(struct wire *wire, struct buffer *buffer, size_t most);

/* The length of an array of at most `most` items. Reading allocates it, zeroed, for the caller to
 * free. Returns the array. */
void *wire_array(struct wire *wire, void *items, size_t *count, size_t most, size_t item_bytes);
