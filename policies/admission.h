/* What a file costs in a store of blocks, for lfcd's store and lfcsim alike. */
#pragma once

#include <stdint.h>
#include <string.h>
#include <xxhash.h>

/* Files are fetched, checked and charged in blocks of this size. */
enum { BLOCK_BYTES = 64 * 1024 };

/* A file's key in a policy, from its cache key. `auto` samples files by it, so that another hash
 * would make other choices. */
static inline uint64_t policy_key_of(const char *cache_key)
{
    return XXH3_64bits(cache_key, strlen(cache_key));
}
