/* What `auto` remembers of files that it does not hold, or holds only in part.
 *
 * A ghost's heat counts passes over its file, however many ranges each is cut into and in whatever
 * order they come: only a request for one chosen byte, the anchor, begins a pass. */
#pragma once

#include "base/cursor.h"
#include "policies/eviction/heat.h"
#include "policies/eviction/history.h"

struct ghost {
    struct memory memory;
    uint64_t key, anchor;
    struct heat heat;
    struct streak streak;
    double bid; /* the rank with which the present pass competes for room */
};

/* Makes the file's ghost the newest, or gives it one. The more residents, the more ghosts. */
struct ghost *ghost_touch(struct history *ghosts, uint64_t key, size_t resident_count);

/* Moves an anchor that has long gone unasked. */
bool ghost_begins_pass(struct ghost *ghost, const struct policy_access *access, double turnovers);

/* Each one's key, log_count and time, from the history's cursor on. Returns whether there are more.
 * Loading keeps whatever is the latest word on a file. */
bool ghosts_save_more(struct history *ghosts, struct buffer *image);
void ghosts_load(struct history *ghosts, struct cursor *image, size_t resident_count);
