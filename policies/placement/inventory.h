/* A placement's notes on the units of one node: the resident ones, some of them ranked by age, and
 * if asked a number of departed ones in proportion. */
#pragma once

#include <stdbool.h>

#include "base/list.h"
#include "base/table.h"

struct unit {
    struct table_link link; /* its hash is the key */
    struct list departure;  /* linked once it has departed */
    uint64_t size;
    uint64_t stamp; /* of its last access; while ranked, set by inventory_rank() only */
    uint32_t slot;  /* in the heap */
    uint32_t hint;  /* a node, or PLACEMENT_NOBODY */
    uint8_t chances;
    bool ranked, reused, master;
};

struct inventory {
    struct table units;
    uint64_t resident_bytes, ranked_bytes;
    struct unit **heap; /* the ranked units, by stamp */
    size_t ranked_count, heap_capacity;
    bool remembers_departed;
    struct list departed; /* the earliest to leave first */
    size_t departed_count;
};

void inventory_init(struct inventory *inventory, bool remembers_departed);
void inventory_free(struct inventory *inventory);

/* A resident or departed unit, or NULL. */
struct unit *inventory_find(const struct inventory *inventory, uint64_t key);

/* Makes a unit resident with this size, keeping whatever is known of it. */
struct unit *inventory_enter(struct inventory *inventory, uint64_t key, uint64_t size);

/* Does nothing unless the unit is resident. */
void inventory_depart(struct inventory *inventory, uint64_t key);

/* Gives a resident unit a new stamp and ranks it by that. */
void inventory_rank(struct inventory *inventory, struct unit *unit, uint64_t stamp);
void inventory_unrank(struct inventory *inventory, struct unit *unit);

/* The ranked unit with the earliest stamp, or NULL. */
struct unit *inventory_oldest(const struct inventory *inventory);
