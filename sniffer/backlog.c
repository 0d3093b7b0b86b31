#include "sniffer/backlog.h"

#include "base/search.h"

#include <string.h>

enum { FIRST_CAPACITY = 4 };

/* How many segments begin at or before `seq`. */
static size_t rank_of(const struct backlog *backlog, uint32_t seq)
{
    return search_position(i, backlog->count,
                           seq_distance(backlog->segments[backlog->first + i]->seq, seq) >= 0);
}

static bool covers(const struct segment *held, const struct segment *segment)
{
    size_t offset = segment->seq - held->seq;

    return offset + segment->bytes.length <= held->bytes.length &&
           offset + segment->bytes.captured <= held->bytes.captured;
}

static struct backlog *with_room(struct budget *budget, struct backlog *backlog)
{
    if (!backlog)
        backlog = budget_alloc(budget, sizeof *backlog);
    if (backlog->first + backlog->count < backlog->capacity)
        return backlog;
    memmove(backlog->segments, backlog->segments + backlog->first,
            backlog->count * sizeof(struct segment *));
    backlog->first = 0;
    backlog->capacity = MAX(2 * backlog->count, FIRST_CAPACITY);
    return budget_resize(budget, backlog,
                         sizeof *backlog + backlog->capacity * sizeof(struct segment *));
}

void backlog_add(struct budget *budget, struct backlog **backlog, const struct segment *segment)
{
    struct backlog *held = *backlog = with_room(budget, *backlog);
    size_t rank = rank_of(held, segment->seq);
    struct segment **slot = held->segments + held->first + rank;

    if (rank > 0 && covers(slot[-1], segment))
        return;

    struct segment *copy = budget_resize(budget, NULL, sizeof *copy + segment->bytes.captured);
    *copy = *segment;
    copy->bytes.data = memcpy(copy + 1, segment->bytes.data, segment->bytes.captured);
    memmove(slot + 1, slot, (held->count - rank) * sizeof(struct segment *));
    *slot = copy;
    held->count++;
    held->held_bytes += segment->bytes.captured;
}

void backlog_drop_first(struct budget *budget, struct backlog **backlog)
{
    struct backlog *held = *backlog;
    struct segment *segment = held->segments[held->first++];

    held->held_bytes -= segment->bytes.captured;
    budget_free(budget, segment);
    if (--held->count == 0) {
        budget_free(budget, held);
        *backlog = NULL;
    }
}
