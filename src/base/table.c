#include "base/table.h"

#include <assert.h>
#include <sys/random.h>
#include <xxhash.h>

#include "base/alloc.h"

/* Links for each bucket. With two, the buckets cost 4 to 8 bytes a link. */
enum { FIRST_BUCKET_BITS = 4, MAX_LOAD = 2 };

static uint64_t process_seed;

__attribute__((constructor)) static void choose_seed(void)
{
    if (getrandom(&process_seed, sizeof process_seed, 0) < 0)
        process_seed = (uintptr_t)&process_seed;
}

uint64_t table_hash(const void *data, size_t bytes)
{
    return XXH3_64bits_withSeed(data, bytes, process_seed);
}

static size_t bucket_count(const struct table *table)
{
    return table->buckets ? (size_t)1 << table->bucket_bits : 0;
}

/* Fibonacci hashing, so that plain counters serve as hashes too. */
static size_t bucket_of(const struct table *table, uint64_t hash)
{
    return (size_t)((hash * 0x9e3779b97f4a7c15U) >> (64 - table->bucket_bits));
}

static void chain(struct table *table, struct table_link *link)
{
    struct table_link **bucket = &table->buckets[bucket_of(table, link->hash)];

    link->next = *bucket;
    *bucket = link;
}

static void grow(struct table *table)
{
    struct table old = *table;

    table->bucket_bits = old.buckets ? old.bucket_bits + 1 : FIRST_BUCKET_BITS;
    table->buckets = xcalloc((size_t)1 << table->bucket_bits, sizeof(struct table_link *));
    table_for_each(link, &old)
        chain(table, link);
    free(old.buckets);
}

void table_insert(struct table *table, struct table_link *link, uint64_t hash)
{
    if (table->count >= MAX_LOAD * bucket_count(table))
        grow(table);
    link->hash = hash;
    chain(table, link);
    table->count++;
}

void table_remove(struct table *table, struct table_link *link)
{
    struct table_link **at = &table->buckets[bucket_of(table, link->hash)];

    while (*at != link) {
        assert(*at);
        at = &(*at)->next;
    }
    *at = link->next;
    table->count--;
}

static struct table_link *first_with_hash(struct table_link *link, uint64_t hash)
{
    while (link && link->hash != hash)
        link = link->next;
    return link;
}

struct table_link *table_find(const struct table *table, uint64_t hash)
{
    return table->buckets ? first_with_hash(table->buckets[bucket_of(table, hash)], hash) : NULL;
}

struct table_link *table_find_next(const struct table_link *link)
{
    return first_with_hash(link->next, link->hash);
}

struct table_link *table_next(const struct table *table, const struct table_link *link)
{
    if (link && link->next)
        return link->next;
    for (size_t i = link ? bucket_of(table, link->hash) + 1 : 0; i < bucket_count(table); i++)
        if (table->buckets[i])
            return table->buckets[i];
    return NULL;
}

void table_free(struct table *table)
{
    free(table->buckets);
    *table = (struct table){0};
}
