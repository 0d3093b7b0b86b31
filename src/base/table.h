/* An intrusive hash table, chained by a 64-bit hash. Several links may share a hash; a caller whose
 * hash is not the whole key compares the rest. A zeroed table is empty. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct table_link {
    struct table_link *next;
    uint64_t hash;
};

struct table {
    struct table_link **buckets;
    size_t count;
    unsigned bucket_bits;
};

/* A hash for tables in memory, seeded at random per process so that input cannot aim at a chain. */
uint64_t table_hash(const void *data, size_t bytes);

void table_insert(struct table *table, struct table_link *link, uint64_t hash);
void table_remove(struct table *table, struct table_link *link);

/* The first link with this hash, and the one after `link` with the same; NULL at the end. */
struct table_link *table_find(const struct table *table, uint64_t hash);
struct table_link *table_find_next(const struct table_link *link);

/* The link after `link` in no particular order, or the first for NULL. */
struct table_link *table_next(const struct table *table, const struct table_link *link);

/* Declares `link` and visits every one. The body may remove the current one, but not insert. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `link` is being declared */
#define table_for_each(link, table)                                                                \
    for (struct table_link *link = table_next(table, NULL), *link##_next;                          \
         link && (link##_next = table_next(table, link), 1); link = link##_next)
/* NOLINTEND(bugprone-macro-parentheses) */

/* Frees the buckets. The links are the caller's. */
void table_free(struct table *table);
