/* Entries by rank, lowest first; among equals, the lowest tick. An entry's `slot` is its place in
 * the heap. A zeroed heap is empty. */
#pragma once

#include "policies/policy.h"

enum { HEAP_CHILDREN = 4 }; /* half the depth of a binary heap, and siblings share cache lines */

struct heap_item {
    double rank;
    uint64_t tick;
    struct policy_entry *entry;
};

struct heap {
    struct heap_item *items;
    size_t count, capacity;
};

void heap_push(struct heap *heap, struct heap_item item);
void heap_remove(struct heap *heap, const struct policy_entry *entry);
/* Gives an entry that is in the heap a new rank and tick. */
void heap_update(struct heap *heap, struct heap_item item);
void heap_free(struct heap *heap);

static inline struct policy_entry *heap_lowest(const struct heap *heap)
{
    return heap->count ? heap->items[0].entry : NULL;
}
