/* Many small items of one size, without malloc's overhead on each. Start from {.item_bytes = N}. */
#pragma once

#include <stddef.h>

struct slab {
    size_t item_bytes; /* a multiple of the size of a pointer */
    void *free_items;
    void *sheets;
};

/* A zeroed item. */
void *slab_take(struct slab *slab);
void slab_return(struct slab *slab, void *item);

/* Frees every item at once. */
void slab_free(struct slab *slab);
