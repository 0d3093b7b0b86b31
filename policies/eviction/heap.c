#include "policies/eviction/heap.h"

#include "base/alloc.h"

static bool precedes(const struct heap_item *a, const struct heap_item *b)
{
    return a->rank != b->rank ? a->rank < b->rank : a->tick < b->tick;
}

static void place(struct heap *heap, size_t slot, struct heap_item item)
{
    heap->items[slot] = item;
    item.entry->slot = (uint32_t)slot;
}

/* Moves the hole at `slot` up or down to where `item` belongs, and fills it. */
static void settle(struct heap *heap, size_t slot, struct heap_item item)
{
    while (slot > 0 && precedes(&item, &heap->items[(slot - 1) / HEAP_CHILDREN])) {
        place(heap, slot, heap->items[(slot - 1) / HEAP_CHILDREN]);
        slot = (slot - 1) / HEAP_CHILDREN;
    }
    for (size_t first; (first = slot * HEAP_CHILDREN + 1) < heap->count;) {
        size_t lowest = first;

        for (size_t child = first + 1; child < MIN(first + HEAP_CHILDREN, heap->count); child++)
            if (precedes(&heap->items[child], &heap->items[lowest]))
                lowest = child;
        if (!precedes(&heap->items[lowest], &item))
            break;
        place(heap, slot, heap->items[lowest]);
        slot = lowest;
    }
    place(heap, slot, item);
}

void heap_push(struct heap *heap, struct heap_item item)
{
    heap->items = xgrow(heap->items, &heap->capacity, heap->count + 1, sizeof item);
    settle(heap, heap->count++, item);
}

void heap_remove(struct heap *heap, const struct policy_entry *entry)
{
    if (entry->slot != --heap->count)
        settle(heap, entry->slot, heap->items[heap->count]);
}

void heap_update(struct heap *heap, struct heap_item item)
{
    settle(heap, item.entry->slot, item);
}

void heap_free(struct heap *heap)
{
    free(heap->items);
    *heap = (struct heap){0};
}
