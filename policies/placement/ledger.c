#include "policies/placement/ledger.h"

#include "base/alloc.h"
#include "policies/placement/placement.h"

enum { DEPARTED_PER_RESIDENT = 4, DEPARTED_AT_LEAST = 64 };

void ledger_init(struct ledger *ledger, bool remembers_departed)
{
    *ledger = (struct ledger){.remembers_departed = remembers_departed};
    list_init(&ledger->departed);
}

void ledger_free(struct ledger *ledger)
{
    table_for_each(link, &ledger->units)
        free(container_of(link, struct unit, link));
    table_free(&ledger->units);
    free(ledger->heap);
}

struct unit *ledger_find(const struct ledger *ledger, uint64_t key)
{
    struct table_link *link = table_find(&ledger->units, key);

    return link ? container_of(link, struct unit, link) : NULL;
}

struct unit *ledger_enter(struct ledger *ledger, uint64_t key, uint64_t size)
{
    struct unit *unit = ledger_find(ledger, key);

    if (!unit) {
        unit = xcalloc(1, sizeof *unit);
        unit->hint = PLACEMENT_NOBODY;
        table_insert(&ledger->units, &unit->link, key);
    } else if (list_is_linked(&unit->departure)) {
        list_remove(&unit->departure);
        ledger->departed_count--;
    }
    ledger->resident_bytes += size - unit->size;
    if (unit->ranked)
        ledger->ranked_bytes += size - unit->size;
    unit->size = size;
    return unit;
}

static size_t departed_limit(const struct ledger *ledger)
{
    size_t residents = ledger->units.count - ledger->departed_count;

    return ledger->remembers_departed ? DEPARTED_AT_LEAST + DEPARTED_PER_RESIDENT * residents : 0;
}

void ledger_depart(struct ledger *ledger, uint64_t key)
{
    struct unit *unit = ledger_find(ledger, key);

    if (!unit || list_is_linked(&unit->departure))
        return;
    ledger_unrank(ledger, unit);
    ledger->resident_bytes -= unit->size;
    unit->size = 0;
    list_push_back(&ledger->departed, &unit->departure);
    ledger->departed_count++;
    list_for_each(earliest, &ledger->departed, struct unit, departure) {
        if (ledger->departed_count <= departed_limit(ledger))
            break;
        list_remove(&earliest->departure);
        table_remove(&ledger->units, &earliest->link);
        ledger->departed_count--;
        free(earliest);
    }
}

static void seat(struct ledger *ledger, struct unit *unit, size_t slot)
{
    ledger->heap[slot] = unit;
    unit->slot = (uint32_t)slot;
}

/* Puts `unit` into the heap, whose only gap is at `slot`. */
static void settle(struct ledger *ledger, struct unit *unit, size_t slot)
{
    struct unit **heap = ledger->heap;

    for (; slot > 0 && heap[(slot - 1) / 2]->stamp > unit->stamp; slot = (slot - 1) / 2)
        seat(ledger, heap[(slot - 1) / 2], slot);
    for (size_t child; (child = 2 * slot + 1) < ledger->ranked_count; slot = child) {
        if (child + 1 < ledger->ranked_count && heap[child + 1]->stamp < heap[child]->stamp)
            child++;
        if (heap[child]->stamp >= unit->stamp)
            break;
        seat(ledger, heap[child], slot);
    }
    seat(ledger, unit, slot);
}

void ledger_rank(struct ledger *ledger, struct unit *unit, uint64_t stamp)
{
    if (!unit->ranked) {
        ledger->heap = xgrow(ledger->heap, &ledger->heap_capacity, ledger->ranked_count + 1,
                             sizeof(struct unit *));
        unit->slot = (uint32_t)ledger->ranked_count++;
        unit->ranked = true;
        ledger->ranked_bytes += unit->size;
    }
    unit->stamp = stamp;
    settle(ledger, unit, unit->slot);
}

void ledger_unrank(struct ledger *ledger, struct unit *unit)
{
    if (!unit->ranked)
        return;
    unit->ranked = false;
    ledger->ranked_bytes -= unit->size;
    if (unit->slot < --ledger->ranked_count)
        settle(ledger, ledger->heap[ledger->ranked_count], unit->slot);
}

struct unit *ledger_oldest(const struct ledger *ledger)
{
    return ledger->ranked_count > 0 ? ledger->heap[0] : NULL;
}
