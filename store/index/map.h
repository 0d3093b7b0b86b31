/* Which blocks of a blob are present, their checksums, and which of them have been verified. Pages
 * exist only where blocks do, so that a range out of a huge file is cheap. A zeroed map is empty.
 */
#pragma once

#include "store/store.h"

enum { MAP_PAGE_BLOCKS = 256 };

struct map_page {
    uint64_t number;
    uint64_t sums[MAP_PAGE_BLOCKS]; /* 0 for an absent block */
    uint64_t verified[MAP_PAGE_BLOCKS / 64];
    unsigned block_count;
    bool is_unsaved;
};

struct map {
    struct map_page **pages; /* in order */
    size_t page_count, capacity;
    uint64_t block_count;
};

static inline uint64_t block_at(uint64_t offset)
{
    return offset / STORE_BLOCK_BYTES;
}

/* How many blocks it takes to hold `bytes`. */
static inline uint64_t blocks_in(uint64_t bytes)
{
    return block_at(bytes) + (bytes % STORE_BLOCK_BYTES != 0);
}

/* Saturates, as STORE_LENGTH_UNKNOWN needs. */
static inline uint64_t block_start(uint64_t block)
{
    return block > block_at(UINT64_MAX) ? UINT64_MAX : block * STORE_BLOCK_BYTES;
}

static inline uint64_t block_floor(uint64_t offset)
{
    return block_start(block_at(offset));
}

static inline uint64_t block_ceiling(uint64_t offset)
{
    return block_start(blocks_in(offset));
}

/* The size of one block of a file of `length` bytes. */
static inline size_t block_bytes(uint64_t block, uint64_t length)
{
    return MIN(STORE_BLOCK_BYTES, length - block_start(block));
}

uint64_t map_sum(const struct map *map, uint64_t block);

/* The block is then unverified, or with a sum of 0 absent. */
void map_set(struct map *map, uint64_t block, uint64_t sum);

/* Removes every block from `first` on, and returns their number. */
uint64_t map_truncate(struct map *map, uint64_t first);

void map_verify(struct map *map, uint64_t block);
void map_verify_all(struct map *map, bool is_verified);
bool map_is_all_verified(const struct map *map);
void map_set_unsaved(struct map *map, bool is_unsaved);

/* The first such block from `block` on, or `limit` if there is none before it. An absent block is
 * also unverified. */
uint64_t map_next_present(const struct map *map, uint64_t block, uint64_t limit);
uint64_t map_next_absent(const struct map *map, uint64_t block, uint64_t limit);
uint64_t map_next_unverified(const struct map *map, uint64_t block, uint64_t limit);

/* A page as the index holds it. Returns how many bytes of `sums` that takes. */
size_t map_page_encode(const struct map_page *page, uint64_t sums[MAP_PAGE_BLOCKS]);

/* A hash of all the checksums, never 0. */
uint64_t map_fingerprint(const struct map *map);

void map_free(struct map *map);
