/* What `auto` remembers of files that it does not hold, or holds only in part.
 *
 * A ghost's heat counts passes over its file, however many ranges each is cut into and in whatever
 * order they come: only a request for one chosen byte, the anchor, begins a pass. */
#pragma once

#include "base/cursor.h"
#include "policies/eviction/heat.h"
#include "policies/eviction/history.h"

/* Which 64ths of a segment have missed, by their first bytes. */
struct missed_parts {
    uint64_t ever, lately;
    double lately_since;   /* in turnovers */
    unsigned lately_count; /* of misses since then */
    bool is_in_demand;     /* one has missed twice since then */
};

struct ghost {
    struct memory memory;
    uint64_t key;
    struct heat heat;
    union {
        struct { /* of a file */
            uint64_t anchor;
            struct streak streak;
            double bid; /* the rank with which the present pass competes for room */
        };
        struct missed_parts parts; /* of a segment */
    };
};

enum repetition { RANGE_NEW, RANGE_OLD, RANGE_IN_DEMAND };

/* Makes the file's ghost the newest, or gives it one. The more residents, the more ghosts. */
struct ghost *ghost_touch(struct history *ghosts, uint64_t key, size_t resident_count);

/* Moves an anchor that has long gone unasked. */
bool ghost_begins_pass(struct ghost *ghost, const struct policy_access *access, double turnovers);

/* For a segment: notes a miss, and returns whether most of it has missed before. */
enum repetition ghost_note_range(struct ghost *ghost, const struct policy_access *access,
                                 double turnovers);
uint64_t ghost_missed_bytes(const struct ghost *ghost); /* of a segment, ever, roughly */

/* Each one's key, log_count and time, from the history's cursor on. Returns whether there are more.
 * Loading keeps whatever is the latest word on a file. */
bool ghosts_save_more(struct history *ghosts, struct buffer *image);
void ghosts_load(struct history *ghosts, struct cursor *image, size_t resident_count);
