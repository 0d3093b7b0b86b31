#include "policies/placement/inventory.h"

#include "base/alloc.h"
#include "policies/placement/placement.h"

enum { DEPARTED_PER_RESIDENT = 4, DEPARTED_AT_LEAST = 64 };

void inventory_init(struct inventory *inventory, bool remembers_departed)
{
    *inventory = (struct inventory){.remembers_departed = remembers_departed};
    list_init(&inventory->departed);
}

void inventory_free(struct inventory *inventory)
{
    table_for_each(link, &inventory->units)
        free(container_of(link, struct unit, link));
    table_free(&inventory->units);
    free(inventory->heap);
}

struct unit *inventory_find(const struct inventory *inventory, uint64_t key)
{
    struct table_link *link = table_find(&inventory->units, key);

    return link ? container_of(link, struct unit, link) : NULL;
}

struct unit *inventory_enter(struct inventory *inventory, uint64_t key, uint64_t size)
{
    struct unit *unit = inventory_find(inventory, key);

    if (!unit) {
        unit = xcalloc(1, sizeof *unit);
        unit->hint = PLACEMENT_NOBODY;
        table_insert(&inventory->units, &unit->link, key);
    } else if (list_is_linked(&unit->departure)) {
        list_remove(&unit->departure);
        inventory->departed_count--;
    }
    inventory->resident_bytes += size - unit->size;
    if (unit->ranked)
        inventory->ranked_bytes += size - unit->size;
    unit->size = size;
    return unit;
}

static size_t departed_limit(const struct inventory *inventory)
{
    size_t residents = inventory->units.count - inventory->departed_count;

    return inventory->remembers_departed ? DEPARTED_AT_LEAST + DEPARTED_PER_RESIDENT * residents
                                         : 0;
}

void inventory_depart(struct inventory *inventory, uint64_t key)
{
    struct unit *unit = inventory_find(inventory, key);

    if (!unit || list_is_linked(&unit->departure))
        return;
    inventory_unrank(inventory, unit);
    inventory->resident_bytes -= unit->size;
    unit->size = 0;
    list_push_back(&inventory->departed, &unit->departure);
    inventory->departed_count++;
    list_for_each(earliest, &inventory->departed, struct unit, departure) {
        if (inventory->departed_count <= departed_limit(inventory))
            break;
        list_remove(&earliest->departure);
        table_remove(&inventory->units, &earliest->link);
        inventory->departed_count--;
        free(earliest);
    }
}

static void seat(struct inventory *inventory, struct unit *unit, size_t slot)
{
    inventory->heap[slot] = unit;
    unit->slot = (uint32_t)slot;
}

/* Puts `unit` into the heap, whose only gap is at `slot`. */
static void settle(struct inventory *inventory, struct unit *unit, size_t slot)
{
    struct unit **heap = inventory->heap;

    for (; slot > 0 && heap[(slot - 1) / 2]->stamp > unit->stamp; slot = (slot - 1) / 2)
        seat(inventory, heap[(slot - 1) / 2], slot);
    for (size_t child; (child = 2 * slot + 1) < inventory->ranked_count; slot = child) {
        if (child + 1 < inventory->ranked_count && heap[child + 1]->stamp < heap[child]->stamp)
            child++;
        if (heap[child]->stamp >= unit->stamp)
            break;
        seat(inventory, heap[child], slot);
    }
    seat(inventory, unit, slot);
}

void inventory_rank(struct inventory *inventory, struct unit *unit, uint64_t stamp)
{
    if (!unit->ranked) {
        inventory->heap = xgrow(inventory->heap, &inventory->heap_capacity,
                                inventory->ranked_count + 1, sizeof(struct unit *));
        unit->slot = (uint32_t)inventory->ranked_count++;
        unit->ranked = true;
        inventory->ranked_bytes += unit->size;
    }
    unit->stamp = stamp;
    settle(inventory, unit, unit->slot);
}

void inventory_unrank(struct inventory *inventory, struct unit *unit)
{
    if (!unit->ranked)
        return;
    unit->ranked = false;
    inventory->ranked_bytes -= unit->size;
    if (unit->slot < --inventory->ranked_count)
        settle(inventory, inventory->heap[inventory->ranked_count], unit->slot);
}

struct unit *inventory_oldest(const struct inventory *inventory)
{
    return inventory->ranked_count > 0 ? inventory->heap[0] : NULL;
}
