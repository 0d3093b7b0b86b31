#include "store/index/map.h"

#include <endian.h>
#include <string.h>

#include "base/alloc.h"
#include "base/search.h"
#include "store/checksum.h"

/* Where the page that holds `block` is, or would go. */
static size_t page_position(const struct map *map, uint64_t block)
{
    return search_position(i, map->page_count, map->pages[i]->number < block / MAP_PAGE_BLOCKS);
}

static struct map_page *find_page(const struct map *map, uint64_t block)
{
    size_t at = page_position(map, block);

    if (at == map->page_count || map->pages[at]->number != block / MAP_PAGE_BLOCKS)
        return NULL;
    return map->pages[at];
}

static struct map_page *add_page(struct map *map, uint64_t block)
{
    size_t at = page_position(map, block);
    struct map_page *page = xcalloc(1, sizeof *page);

    page->number = block / MAP_PAGE_BLOCKS;
    map->pages = xgrow(map->pages, &map->capacity, map->page_count + 1, sizeof *map->pages);
    memmove(map->pages + at + 1, map->pages + at, (map->page_count++ - at) * sizeof *map->pages);
    map->pages[at] = page;
    return page;
}

static bool slot_is_verified(const struct map_page *page, size_t slot)
{
    return page->verified[slot / 64] >> slot % 64 & 1;
}

static void set_slot_verified(struct map_page *page, size_t slot, bool is_verified)
{
    page->verified[slot / 64] &= ~((uint64_t)1 << slot % 64);
    page->verified[slot / 64] |= (uint64_t)(is_verified && page->sums[slot]) << slot % 64;
}

uint64_t map_sum(const struct map *map, uint64_t block)
{
    const struct map_page *page = find_page(map, block);

    return page ? page->sums[block % MAP_PAGE_BLOCKS] : 0;
}

void map_set(struct map *map, uint64_t block, uint64_t sum)
{
    struct map_page *page = find_page(map, block);
    size_t slot = block % MAP_PAGE_BLOCKS;

    if (!page && !sum)
        return;
    if (!page)
        page = add_page(map, block);
    int gain = (sum != 0) - (page->sums[slot] != 0);
    page->block_count += gain;
    map->block_count += gain;
    page->sums[slot] = sum;
    page->is_unsaved = true;
    set_slot_verified(page, slot, false);
}

uint64_t map_truncate(struct map *map, uint64_t first)
{
    uint64_t before = map->block_count;

    while ((first = map_next_present(map, first, UINT64_MAX)) != UINT64_MAX)
        map_set(map, first, 0);
    return before - map->block_count;
}

void map_verify(struct map *map, uint64_t block)
{
    set_slot_verified(find_page(map, block), block % MAP_PAGE_BLOCKS, true);
}

void map_verify_all(struct map *map, bool is_verified)
{
    for (size_t i = 0; i < map->page_count; i++)
        for (size_t slot = 0; slot < MAP_PAGE_BLOCKS; slot++)
            set_slot_verified(map->pages[i], slot, is_verified);
}

bool map_is_all_verified(const struct map *map)
{
    uint64_t count = 0;

    for (size_t i = 0; i < map->page_count; i++)
        for (size_t word = 0; word < MAP_PAGE_BLOCKS / 64; word++)
            count += __builtin_popcountll(map->pages[i]->verified[word]);
    return count == map->block_count;
}

void map_set_unsaved(struct map *map, bool is_unsaved)
{
    for (size_t i = 0; i < map->page_count; i++)
        map->pages[i]->is_unsaved = is_unsaved;
}

uint64_t map_next_present(const struct map *map, uint64_t block, uint64_t limit)
{
    for (size_t i = page_position(map, block); i < map->page_count && block < limit; i++) {
        const struct map_page *page = map->pages[i];

        block = MAX(block, page->number * MAP_PAGE_BLOCKS);
        for (; block / MAP_PAGE_BLOCKS == page->number; block++)
            if (page->sums[block % MAP_PAGE_BLOCKS])
                return MIN(block, limit);
    }
    return limit;
}

static uint64_t end_of_run(const struct map *map, uint64_t block, uint64_t limit, bool verified)
{
    for (const struct map_page *page; block < limit && (page = find_page(map, block));) {
        if (!verified && page->block_count == MAP_PAGE_BLOCKS)
            block = (page->number + 1) * MAP_PAGE_BLOCKS;
        for (; block < limit && block / MAP_PAGE_BLOCKS == page->number; block++) {
            size_t slot = block % MAP_PAGE_BLOCKS;

            if (verified ? !slot_is_verified(page, slot) : !page->sums[slot])
                return block;
        }
    }
    return MIN(block, limit);
}

uint64_t map_next_absent(const struct map *map, uint64_t block, uint64_t limit)
{
    return end_of_run(map, block, limit, false);
}

uint64_t map_next_unverified(const struct map *map, uint64_t block, uint64_t limit)
{
    return end_of_run(map, block, limit, true);
}

size_t map_page_encode(const struct map_page *page, uint64_t sums[MAP_PAGE_BLOCKS])
{
    size_t count = 0;

    for (size_t i = 0; i < MAP_PAGE_BLOCKS; i++)
        if ((sums[i] = htole64(page->sums[i])))
            count = i + 1;
    return count * sizeof *sums;
}

uint64_t map_fingerprint(const struct map *map)
{
    uint64_t sums[MAP_PAGE_BLOCKS], hash = 0;

    for (size_t i = 0; i < map->page_count; i++) {
        size_t bytes = map_page_encode(map->pages[i], sums);

        hash = XXH3_64bits_withSeed(sums, bytes, hash);
    }
    return checksum_from_hash(hash);
}

void map_free(struct map *map)
{
    for (size_t i = 0; i < map->page_count; i++)
        free(map->pages[i]);
    free(map->pages);
    *map = (struct map){0};
}
