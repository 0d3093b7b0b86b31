/* Which bytes of a file are present, as a balanced tree of runs. Starts zeroed. */
#pragma once

#include <stdint.h>

struct extents {
    void *root;
};

/* How many of the bytes from `start` up to, but without, `end` are present. */
uint64_t extents_count(const struct extents *extents, uint64_t start, uint64_t end);
uint64_t extents_next(const struct extents *extents, uint64_t start); /* present, or UINT64_MAX */

/* How many of those are fetched again, because they lie between gaps that are bridged. */
uint64_t extents_count_bridged(const struct extents *extents, uint64_t start, uint64_t end);

void extents_add(struct extents *extents, uint64_t start, uint64_t end);
void extents_remove(struct extents *extents, uint64_t start, uint64_t end);
void extents_clear(struct extents *extents);
