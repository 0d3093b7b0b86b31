#include "sniffer/jigsaw.h"

#include <string.h>

enum { GROWTH_BYTES = 2048 };

void jigsaw_place(struct budget *budget, struct jigsaw *jigsaw, size_t offset, const uint8_t *data,
                  size_t length)
{
    size_t end = offset + length;

    if (end > jigsaw->capacity) {
        size_t capacity = roundup(end, GROWTH_BYTES);

        jigsaw->bytes = budget_resize(budget, jigsaw->bytes, capacity);
        jigsaw->present = budget_resize(budget, jigsaw->present, capacity / NBBY);
        memset(jigsaw->present + jigsaw->capacity / NBBY, 0, (capacity - jigsaw->capacity) / NBBY);
        jigsaw->capacity = (uint32_t)capacity;
    }
    for (size_t i = offset; i < end; i++) {
        if (isclr(jigsaw->present, i))
            jigsaw->bytes[i] = data ? data[i - offset] : 0;
        setbit(jigsaw->present, i);
    }
    while (jigsaw->ready < jigsaw->capacity && isset(jigsaw->present, jigsaw->ready))
        jigsaw->ready++;
}

void jigsaw_clear(struct budget *budget, struct jigsaw *jigsaw)
{
    budget_free(budget, jigsaw->bytes);
    budget_free(budget, jigsaw->present);
    *jigsaw = (struct jigsaw){0};
}
