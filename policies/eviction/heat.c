#include "policies/eviction/heat.h"

enum { RIVALS_LIMIT = 256, STREAK_TO_ENTER = 3, STREAK_GAP_TURNOVERS = 1 };

bool heat_displaces(const struct heap *idle, double rank, uint64_t bytes)
{
    size_t colder[RIVALS_LIMIT], found = 0;
    size_t first = 0, end = 1; /* the slots to look at next: the root, then some slot's children */

    for (size_t expanded = 0; bytes > 0; expanded++) {
        for (size_t slot = first; slot < MIN(end, idle->count); slot++) {
            if (idle->items[slot].rank > rank)
                continue;
            if (idle->items[slot].entry->size >= bytes || found == RIVALS_LIMIT)
                return true;
            bytes -= idle->items[slot].entry->size;
            colder[found++] = slot;
        }
        if (expanded == found)
            return false;
        first = colder[expanded] * HEAP_CHILDREN + 1;
        end = first + HEAP_CHILDREN;
    }
    return true;
}

bool streak_extend(struct streak *streak, double start, double end)
{
    bool is_unbroken = start - streak->turnovers <= STREAK_GAP_TURNOVERS;

    streak->misses = is_unbroken ? MIN(streak->misses + 1, STREAK_TO_ENTER) : 1;
    streak->turnovers = end;
    return streak_is_rush(streak, end);
}

bool streak_is_rush(const struct streak *streak, double turnovers)
{
    return streak->misses == STREAK_TO_ENTER &&
           turnovers - streak->turnovers <= STREAK_GAP_TURNOVERS;
}
