/* XXH3, with the widest instructions that this processor has. */
#pragma once

#include <stdint.h>
#include <string.h>
#include <xxhash.h>
#ifdef HAVE_XXH3_DISPATCH
#include <xxh_x86dispatch.h>
#endif

/* A block's checksum is never 0, which marks a block as absent. */
static inline uint64_t checksum_from_hash(uint64_t hash)
{
    return hash ? hash : 1;
}

static inline uint64_t checksum_block(const void *data, size_t bytes)
{
    return checksum_from_hash(XXH3_64bits(data, bytes));
}

/* Unseeded, because the index on disk holds it. */
static inline uint64_t checksum_text(const char *text)
{
    return XXH3_64bits(text, strlen(text));
}
