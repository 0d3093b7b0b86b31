/* gzip, zstd, xz and bzip2 behind one interface. A file may hold several streams, one after
 * another. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum { DECOMPRESS_MAGIC_BYTES = 4 };

/* Each pointer advances, and its count falls, by what is read or written. */
struct decompress_io {
    unsigned char *in, *out;
    size_t in_bytes, out_bytes;
};

struct decompressor;

/* For a file that begins so; NULL if it is in none of the formats. */
struct decompressor *decompressor_create(const void *start, size_t bytes);
void decompressor_free(struct decompressor *decompressor); /* takes NULL */

/* Goes as far as it can, up to the end of a stream. Returns NULL, or what is wrong with the data.
 */
const char *decompress(struct decompressor *decompressor, struct decompress_io *io);

/* Whether the file may end here. */
bool decompressor_is_between_streams(const struct decompressor *decompressor);
