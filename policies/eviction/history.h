/* Records about files, found by key and kept in order of last use, for a policy that remembers
 * files which it does not hold. The owner bounds their number. */
#pragma once

#include "base/list.h"
#include "base/slab.h"
#include "base/table.h"

/* The first member of a record. */
struct memory {
    struct table_link by_key;
    struct list link;
};

struct history {
    struct table by_key;
    struct list order;
    struct slab records;
    struct list *cursor;
};

void history_init(struct history *history, size_t record_bytes);
void history_free(struct history *history);

/* The file's record, or NULL. */
void *history_find(const struct history *history, uint64_t key);
/* A zeroed record, the newest. */
void *history_add(struct history *history, uint64_t key);
/* Makes a record the newest. */
void history_touch(struct history *history, struct memory *memory);
void history_forget(struct history *history, struct memory *memory);

/* Goes through the records from the oldest on, while they may change: one that is touched on the
 * way comes again. NULL at the end. */
void history_rewind(struct history *history);
void *history_take_next(struct history *history);

static inline size_t history_count(const struct history *history)
{
    return history->by_key.count;
}

static inline void *history_oldest(struct history *history)
{
    return list_first(&history->order, struct memory, link);
}
