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
    uint64_t stamp; /* of its last access; while ranked, set by ledger_rank() only */
    uint32_t slot;  /* in the heap */
    uint32_t hint;  /* a node, or PLACEMENT_NOBODY */
    uint8_t chances;
    bool ranked, reused, master;
};

struct ledger {
    struct table units;
    uint64_t resident_bytes, ranked_bytes;
    struct unit **heap; /* the ranked units, by stamp */
    size_t ranked_count, heap_capacity;
    bool remembers_departed;
    struct list departed; /* the earliest to leave first */
    size_t departed_count;
};

void ledger_init(struct ledger *ledger, bool remembers_departed);
void ledger_free(struct ledger *ledger);

/* A resident or departed unit, or NULL. */
struct unit *ledger_find(const struct ledger *ledger, uint64_t key);

/* Makes a unit resident with this size, keeping whatever is known of it. */
struct unit *ledger_enter(struct ledger *ledger, uint64_t key, uint64_t size);

/* Does nothing unless the unit is resident. */
void ledger_depart(struct ledger *ledger, uint64_t key);

/* Gives a resident unit a new stamp and ranks it by that. */
void ledger_rank(struct ledger *ledger, struct unit *unit, uint64_t stamp);
void ledger_unrank(struct ledger *ledger, struct unit *unit);

/* The ranked unit with the earliest stamp, or NULL. */
struct unit *ledger_oldest(const struct ledger *ledger);
