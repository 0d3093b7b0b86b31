#include "sim/agenda.h"

#include <stdbool.h>

#include "base/alloc.h"

static bool precedes(const struct appointment *a, const struct appointment *b)
{
    return a->time != b->time ? a->time < b->time : a->order < b->order;
}

void agenda_add(struct agenda *agenda, struct appointment appointment)
{
    size_t at = agenda->count++;

    agenda->items = xgrow(agenda->items, &agenda->capacity, agenda->count, sizeof *agenda->items);
    for (; at > 0 && precedes(&appointment, &agenda->items[(at - 1) / 2]); at = (at - 1) / 2)
        agenda->items[at] = agenda->items[(at - 1) / 2];
    agenda->items[at] = appointment;
}

static void replace_first(struct agenda *agenda, struct appointment appointment)
{
    size_t at = 0;

    for (size_t child = 1; child < agenda->count; at = child, child = 2 * at + 1) {
        if (child + 1 < agenda->count && precedes(&agenda->items[child + 1], &agenda->items[child]))
            child++;
        if (!precedes(&agenda->items[child], &appointment))
            break;
        agenda->items[at] = agenda->items[child];
    }
    agenda->items[at] = appointment;
}

void agenda_drop_first(struct agenda *agenda)
{
    agenda->count--;
    replace_first(agenda, agenda->items[agenda->count]);
}

void agenda_postpone_first(struct agenda *agenda, int64_t time)
{
    agenda->items[0].time = time;
    if (agenda->count > 1)
        replace_first(agenda, agenda->items[0]);
}

void agenda_free(struct agenda *agenda)
{
    free(agenda->items);
    *agenda = (struct agenda){0};
}
