#include "sniffer/reassembly.h"

#include <string.h>

enum { GROWTH_BYTES = 2048 };

void reassembly_place(struct budget *budget, struct reassembly *reassembly, size_t offset,
                      const uint8_t *data, size_t length)
{
    size_t end = offset + length;

    if (end > reassembly->capacity) {
        size_t capacity = roundup(end, GROWTH_BYTES);

        reassembly->bytes = budget_resize(budget, reassembly->bytes, capacity);
        reassembly->present = budget_resize(budget, reassembly->present, capacity / NBBY);
        memset(reassembly->present + reassembly->capacity / NBBY, 0,
               (capacity - reassembly->capacity) / NBBY);
        reassembly->capacity = (uint32_t)capacity;
    }
    for (size_t i = offset; i < end; i++) {
        if (isclr(reassembly->present, i))
            reassembly->bytes[i] = data ? data[i - offset] : 0;
        setbit(reassembly->present, i);
    }
    while (reassembly->ready < reassembly->capacity &&
           isset(reassembly->present, reassembly->ready))
        reassembly->ready++;
}

void reassembly_clear(struct budget *budget, struct reassembly *reassembly)
{
    budget_free(budget, reassembly->bytes);
    budget_free(budget, reassembly->present);
    *reassembly = (struct reassembly){0};
}
