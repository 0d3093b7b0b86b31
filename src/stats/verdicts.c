#include "stats/verdicts.h"

#include <string.h>

#include "base/table.h"

enum { STATUS_SHIFT = 8, ERROR_SHIFT = 24, TAG_SHIFT = 32 };

static _Atomic uint64_t *slot_of(struct verdicts *verdicts, const char *key, uint64_t *tag)
{
    uint64_t hash = table_hash(key, strlen(key));

    *tag = hash >> TAG_SHIFT;
    return &verdicts->slots[hash % ARRAY_LENGTH(verdicts->slots)];
}

void verdicts_note(struct verdicts *verdicts, const char *key, struct verdict verdict)
{
    uint64_t tag;
    _Atomic uint64_t *slot = slot_of(verdicts, key, &tag);
    uint64_t entry = tag << TAG_SHIFT | (uint64_t)verdict.is_error << ERROR_SHIFT |
                     (uint64_t)verdict.status << STATUS_SHIFT | verdict.refusal;

    /* Hits on a popular file then only read its cache line. */
    if (atomic_load_explicit(slot, memory_order_relaxed) != entry)
        atomic_store_explicit(slot, entry, memory_order_relaxed);
}

struct verdict verdicts_find(struct verdicts *verdicts, const char *key)
{
    uint64_t tag, entry = *slot_of(verdicts, key, &tag);

    if (entry >> TAG_SHIFT != tag)
        return (struct verdict){0};
    return (struct verdict){.refusal = (uint8_t)entry,
                            .status = (uint16_t)(entry >> STATUS_SHIFT),
                            .is_error = entry >> ERROR_SHIFT & 1};
}
