/* What a file costs in a store of blocks, for lfcd's store and lfcsim alike. */
#pragma once

#include <stdbool.h>
#include <string.h>
#include <xxhash.h>

#include "base/macros.h"

/* Files are fetched, checked and charged in blocks of this size. */
enum { BLOCK_BYTES = 64 * 1024 };

/* A file's key in a policy, from its cache key. `auto` samples files by it, so that another hash
 * would make other choices. */
static inline uint64_t policy_key_of(const char *cache_key)
{
    return XXH3_64bits(cache_key, strlen(cache_key));
}

/* A download is charged a step at a time. It is bounded, since the files that make way for a step
 * are evicted at once. */
static inline uint64_t admission_step_bytes(uint64_t capacity_bytes)
{
    return MIN(MAX(capacity_bytes / 16, MiB(64)), GiB(1)) / BLOCK_BYTES * BLOCK_BYTES;
}

/* What the policy is asked for when a download of `bytes` begins: all, if that is sure not to fit.
 */
static inline uint64_t admission_first_bytes(uint64_t capacity_bytes, uint64_t bytes)
{
    return bytes > capacity_bytes ? bytes : MIN(bytes, admission_step_bytes(capacity_bytes));
}

/* Whether the policy is to be asked for `more_bytes` at all. A part of `whole_bytes` that could
 * never be kept together is not worth any other file. */
static inline bool admission_may_ask(uint64_t capacity_bytes, uint64_t used_bytes,
                                     uint64_t more_bytes, uint64_t whole_bytes)
{
    return more_bytes <=
           capacity_bytes - (whole_bytes > capacity_bytes ? MIN(used_bytes, capacity_bytes) : 0);
}
