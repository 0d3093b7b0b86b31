#include "sniffer/budget.h"

#include <malloc.h>
#include <string.h>

/* With the allocator's own header. */
static size_t cost(void *memory)
{
    return memory ? malloc_usable_size(memory) + sizeof(size_t) : 0;
}

void *budget_alloc(struct budget *budget, size_t bytes)
{
    void *memory = xcalloc(1, bytes);

    budget->used_bytes += cost(memory);
    return memory;
}

void *budget_resize(struct budget *budget, void *memory, size_t bytes)
{
    budget->used_bytes -= cost(memory);
    memory = xreallocarray(memory, 1, bytes);
    budget->used_bytes += cost(memory);
    return memory;
}

void budget_free(struct budget *budget, void *memory)
{
    budget->used_bytes -= cost(memory);
    free(memory);
}

char *budget_strndup(struct budget *budget, const char *text, size_t most)
{
    char *copy = text ? xstrndup(text, most) : NULL;

    budget->used_bytes += cost(copy);
    return copy;
}

void scrap_add(struct budget *budget, struct scrap **scrap, const void *data, size_t bytes)
{
    struct scrap *kept = *scrap;
    size_t length = scrap_length(kept), needed = length + bytes + 1;

    if (!kept || needed > kept->capacity) {
        *scrap = kept = budget_resize(budget, kept, sizeof *kept + needed + length);
        kept->capacity = (uint32_t)(needed + length);
    }
    memcpy(kept->text + length, data, bytes);
    kept->length = (uint32_t)(length + bytes);
    kept->text[kept->length] = '\0';
}

void scrap_clear(struct budget *budget, struct scrap **scrap)
{
    budget_free(budget, *scrap);
    *scrap = NULL;
}
