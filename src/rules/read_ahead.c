#include "rules/read_ahead.h"

#include "base/macros.h"

enum { MAX_READ_AHEAD_BYTES = MiB(128), MAX_BRIDGE_BYTES = KiB(256) };

bool ranges_are_open_ended(const struct ranges *ranges, uint64_t length)
{
    return ranges->count == 1 && !ranges->items->is_suffix && length != LENGTH_UNKNOWN &&
           ranges->items->span.end >= length;
}

uint64_t read_ahead_horizon(uint64_t taken, bool is_open_ended)
{
    if (!is_open_ended)
        return taken + MAX_READ_AHEAD_BYTES;
    if (taken < FIRST_READ_AHEAD_BYTES)
        return FIRST_READ_AHEAD_BYTES;
    return taken + MIN(taken, MAX_READ_AHEAD_BYTES);
}

bool gaps_are_bridged(struct span gap, struct span next, size_t gap_count)
{
    return gap_count > MAX_PARALLEL_GAPS && next.start >= gap.start &&
           next.start <= gap.end + MAX_BRIDGE_BYTES;
}
