#include "base/slab.h"

#include <string.h>

#include "base/alloc.h"

enum { SHEET_BYTES = 64 * 1024 };

/* Free items, and sheets, are chained through their first word. */
static void push(void **chain, void *item)
{
    *(void **)item = *chain;
    *chain = item;
}

static void *pop(void **chain)
{
    void *item = *chain;

    *chain = *(void **)item;
    return item;
}

void *slab_take(struct slab *slab)
{
    while (!slab->free_items) {
        char *sheet = xmalloc(SHEET_BYTES);

        push(&slab->sheets, sheet);
        for (size_t at = sizeof(void *); at + slab->item_bytes <= SHEET_BYTES;
             at += slab->item_bytes)
            push(&slab->free_items, sheet + at);
    }
    return memset(pop(&slab->free_items), 0, slab->item_bytes);
}

void slab_return(struct slab *slab, void *item)
{
    push(&slab->free_items, item);
}

void slab_free(struct slab *slab)
{
    while (slab->sheets)
        free(pop(&slab->sheets));
    slab->free_items = NULL;
}
