/* How much of a partly stored file is fetched for a request, and how soon. lfcd and lfcsim both ask
 * here. A gap is a run of blocks that the request needs and the store lacks. */
#pragma once

#include "http/range.h"

/* For one request. */
enum { MAX_PARALLEL_GAPS = 64 };

/* What a range that runs to the file's end gets before the client has shown that it wants more. */
enum { FIRST_READ_AHEAD_BYTES = 6 << 20 };

/* Whether the request is for one range, and that runs to the end. A player that seeks asks so, and
 * then takes only a little. */
bool ranges_are_open_ended(const struct ranges *ranges, uint64_t length);

/* Of a body of which the client has `taken` bytes, the gaps before this offset are fetched now. */
uint64_t read_ahead_horizon(uint64_t taken, bool is_open_ended);

/* Whether one request to the origin brings both gaps, and what lies between. That saves round trips
 * only if the client's request has more gaps than are fetched at once. */
bool gaps_are_bridged(struct span gap, struct span next, size_t gap_count);
