#include "peer/directory/backlog.h"

#include <string.h>

#include "base/alloc.h"

void backlog_add(struct backlog *backlog, const struct directory_change *change)
{
    backlog->changes =
        xgrow(backlog->changes, &backlog->capacity, backlog->end + 1, sizeof *change);
    backlog->changes[backlog->end++] = *change;
}

void backlog_track_fill(struct backlog *backlog, const struct directory_change *change)
{
    struct table_link *fill = table_find(&backlog->fills, change->unit);

    if (change->holder || change->kind == DIRECTORY_DROPPED)
        return;
    if (change->kind == DIRECTORY_FILLING && !fill) {
        table_insert(&backlog->fills, xcalloc(1, sizeof *fill), change->unit);
    } else if (change->kind != DIRECTORY_FILLING && fill) {
        table_remove(&backlog->fills, fill);
        free(fill);
    }
}

void backlog_renew_fills(struct backlog *backlog)
{
    table_for_each(fill, &backlog->fills)
        backlog_add(backlog,
                    &(struct directory_change){.kind = DIRECTORY_FILLING, .unit = fill->hash});
}

size_t backlog_count(const struct backlog *backlog)
{
    return backlog->end - backlog->first;
}

size_t backlog_peek(const struct backlog *backlog,
                    struct directory_change batch[DIRECTORY_MAX_CHANGES])
{
    size_t count = MIN(backlog_count(backlog), DIRECTORY_MAX_CHANGES);

    if (count)
        memcpy(batch, backlog->changes + backlog->first, count * sizeof *batch);
    return count;
}

void backlog_drop(struct backlog *backlog, size_t count)
{
    backlog->first += count;
    size_t left = backlog_count(backlog);
    if (left > backlog->first)
        return;
    /* Half of the array is spent, which pays for moving the rest. */
    struct directory_change *spent = backlog->changes;
    backlog->changes = left ? xmemdup(spent + backlog->first, left * sizeof *spent) : NULL;
    backlog->first = 0;
    backlog->end = backlog->capacity = left;
    free(spent);
}

void backlog_free(struct backlog *backlog)
{
    table_for_each(fill, &backlog->fills)
        free(fill);
    table_free(&backlog->fills);
    free(backlog->changes);
}
