/* Memory that is allocated on behalf of traffic, and counted. Allocation never fails: each packet
 * can claim only a bounded amount, and the tracker sheds flows between packets. */
#pragma once

#include "base/alloc.h"

struct budget {
    size_t used_bytes, limit_bytes;
};

/* Zeroed. */
NEVER_NULL void *budget_alloc(struct budget *budget, size_t bytes);

/* What is added is not zeroed. `memory` may be NULL in both. */
NEVER_NULL void *budget_resize(struct budget *budget, void *memory, size_t bytes);
void budget_free(struct budget *budget, void *memory);

/* NULL for NULL. */
char *budget_strndup(struct budget *budget, const char *text, size_t most);

/* A few bytes kept until the next packet, followed by a NUL. NULL is the empty scrap, so that an
 * idle flow pays only for a pointer. */
struct scrap {
    uint32_t length, capacity;
    char text[];
};

void scrap_add(struct budget *budget, struct scrap **scrap, const void *data, size_t bytes);
void scrap_clear(struct budget *budget, struct scrap **scrap);

static inline size_t scrap_length(const struct scrap *scrap)
{
    return scrap ? scrap->length : 0;
}
