#include "sim/extents.h"

#include <search.h>

#include "base/alloc.h"
#include "rules/read_ahead.h"

struct extent {
    uint64_t start, end;
};

/* Runs in the tree never touch, so whatever overlaps a run is taken to equal it. */
static int compare(const void *left, const void *right)
{
    const struct extent *a = left, *b = right;

    return a->end <= b->start ? -1 : a->start >= b->end;
}

static struct extent *find_overlap(const struct extents *extents, uint64_t start, uint64_t end)
{
    struct extent **node = tfind(&(struct extent){start, end}, &extents->root, compare);

    return node ? *node : NULL;
}

static const struct extent *find_first_overlap(const struct extents *extents, uint64_t start,
                                               uint64_t end)
{
    const struct extent *first = NULL;

    for (const struct extent *run; start < end && (run = find_overlap(extents, start, end));
         end = run->start)
        first = run;
    return first;
}

uint64_t extents_count(const struct extents *extents, uint64_t start, uint64_t end)
{
    uint64_t bytes = 0;

    for (const struct extent *run; (run = find_first_overlap(extents, start, end));
         start = run->end)
        bytes += MIN(end, run->end) - MAX(start, run->start);
    return bytes;
}

uint64_t extents_next(const struct extents *extents, uint64_t start)
{
    const struct extent *run = find_first_overlap(extents, start, UINT64_MAX);

    return run ? MAX(start, run->start) : UINT64_MAX;
}

/* The first gap from `start` on; empty if there is none before `end`. */
static struct span next_gap(const struct extents *extents, uint64_t start, uint64_t end)
{
    const struct extent *run;

    while ((run = find_first_overlap(extents, start, end)) && run->start <= start)
        start = run->end;
    return (struct span){MIN(start, end), run ? run->start : end};
}

uint64_t extents_count_bridged(const struct extents *extents, uint64_t start, uint64_t end)
{
    struct span first = next_gap(extents, start, end);
    uint64_t bytes = 0;
    size_t count = 0;

    for (struct span gap = first; gap.start < end; gap = next_gap(extents, gap.end, end))
        count++;
    for (struct span gap = first, next;
         count > 1 && (next = next_gap(extents, gap.end, end)).start < end; gap = next)
        if (gaps_are_bridged(gap, next, count))
            bytes += next.start - gap.end;
    return bytes;
}

void extents_add(struct extents *extents, uint64_t start, uint64_t end)
{
    for (struct extent *run; (run = find_overlap(extents, start - (start > 0), end + 1));) {
        start = MIN(start, run->start);
        end = MAX(end, run->end);
        tdelete(run, &extents->root, compare);
        free(run);
    }
    if (!tsearch(xmemdup(&(struct extent){start, end}, sizeof(struct extent)), &extents->root,
                 compare))
        abort(); /* out of memory */
}

void extents_remove(struct extents *extents, uint64_t start, uint64_t end)
{
    for (struct extent *run; (run = find_overlap(extents, start, end));) {
        struct extent whole = *run;

        tdelete(run, &extents->root, compare);
        free(run);
        if (whole.start < start)
            extents_add(extents, whole.start, start);
        if (end < whole.end)
            extents_add(extents, end, whole.end);
    }
}

void extents_clear(struct extents *extents)
{
    tdestroy(extents->root, free);
    extents->root = NULL;
}
