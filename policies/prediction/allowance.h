/* Decides how much may be fetched ahead, and backs off when too much of it goes unused.
 *
 * Fetching ahead spends bytes from an allowance. A file that is then used pays its bytes back with
 * a bonus, and demand misses add a trickle, so that fetching resumes when requests turn predictable
 * again. However wrong the guesses, the unused bytes stay below ALLOWANCE_TRICKLE of the demand
 * misses' bytes, plus ALLOWANCE_BONUS of the used ones, plus the opening credit and one file.
 * Nothing waits for an unused file to be evicted, which in a large cache can take weeks.
 *
 * Start from {.capacity_bytes = the cache's size}. Callers serialize access. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define ALLOWANCE_TRICKLE 0.02
#define ALLOWANCE_BONUS 1.0

struct allowance {
    uint64_t capacity_bytes;
    double balance_bytes; /* earned less spent */
};

/* Whether there is enough for more than the likeliest guesses. */
bool allowance_is_ample(const struct allowance *allowance);

/* A client had to wait for a file that was not fetched ahead. */
void allowance_missed(struct allowance *allowance, uint64_t bytes);

/* Whether a file may be fetched ahead now; if so, it is charged. */
bool allowance_spend(struct allowance *allowance, uint64_t bytes);

/* Returns what was charged for a fetch that did not happen. */
void allowance_refund(struct allowance *allowance, uint64_t bytes);

/* A file that was fetched ahead was requested for the first time. */
void allowance_used(struct allowance *allowance, uint64_t bytes);
