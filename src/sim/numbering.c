#include "sim/numbering.h"

#include "base/alloc.h"

enum { FIRST_SLOTS = 1024 };

struct __attribute__((packed, aligned(4))) numbering_slot {
    uint64_t hash;
    uint32_t successor; /* the number plus 1, so that an empty slot holds UNNUMBERED */
};

static struct numbering_slot *find(const struct numbering *numbering, uint64_t hash)
{
    size_t at = hash & numbering->mask;

    while (numbering->slots[at].successor && numbering->slots[at].hash != hash)
        at = (at + 1) & numbering->mask;
    return &numbering->slots[at];
}

uint32_t numbering_get(const struct numbering *numbering, uint64_t hash)
{
    return numbering->slots ? find(numbering, hash)->successor - 1 : UNNUMBERED;
}

void numbering_expect(const struct numbering *numbering, uint64_t hash)
{
    if (numbering->slots)
        __builtin_prefetch(&numbering->slots[hash & numbering->mask]);
}

static void grow(struct numbering *numbering)
{
    struct numbering old = *numbering;

    numbering->mask = old.slots ? 2 * old.mask + 1 : FIRST_SLOTS - 1;
    numbering->slots = xcalloc_table(numbering->mask + 1, sizeof *numbering->slots);
    for (size_t i = 0; old.slots && i <= old.mask; i++)
        if (old.slots[i].successor)
            *find(numbering, old.slots[i].hash) = old.slots[i];
    free(old.slots);
}

void numbering_set(struct numbering *numbering, uint64_t hash, uint32_t number)
{
    if (!numbering->slots || numbering->count >= numbering->mask / 4 * 3)
        grow(numbering);

    struct numbering_slot *slot = find(numbering, hash);
    numbering->count += !slot->successor;
    *slot = (struct numbering_slot){hash, number + 1};
}

void numbering_free(struct numbering *numbering)
{
    free(numbering->slots);
    *numbering = (struct numbering){0};
}

uint32_t *numbering_identity(uint32_t count)
{
    uint32_t *numbers = xcalloc((size_t)count + 1, sizeof *numbers);

    for (uint32_t i = 0; i < count; i++)
        numbers[i] = i;
    return numbers;
}
