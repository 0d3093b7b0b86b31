/* The measure by which `auto` and its shadow caches judge a file.
 *
 * Time is measured in turnovers: one passes for each cache-size of requested bytes. A file's heat
 * is its count of requests, halved for each half-life since the last one (after LRFU: Lee et al.,
 * 2001). The count itself fades more slowly, so a file that returns regains most of its past.
 * All files cool alike, so their order stands still between requests. */
#pragma once

#include <math.h>

#include "base/macros.h"
#include "policies/eviction/heap.h"

enum { HEAT_MEMORY = 4 }; /* half-lives in which a count halves */

struct heat {
    double log_count; /* to base 2, just after the last request */
    double time;      /* of that request, in half-lives */
};

#define HEAT_NONE ((struct heat){.log_count = -INFINITY})

struct temperament {
    double half_life; /* in turnovers */
    /* Judges a newcomer by the heat that it had before it missed. A resident then keeps its place
     * against an equal, which is what wins on a loop. */
    bool is_wary;
};

/* A file's latest misses in a row. */
struct streak {
    double turnovers; /* at the end of the last one */
    unsigned misses;
};

/* The logarithm of the heat, but for a term that all files share. */
static inline double heat_rank(struct heat heat)
{
    return heat.time + heat.log_count;
}

/* After `requests` more; a range is a fraction of one. */
static inline struct heat heat_add(struct heat heat, double now, double requests)
{
    return (struct heat){log2(exp2(heat.log_count - (now - heat.time) / HEAT_MEMORY) + requests),
                         now};
}

/* Once the same requests are spread over more bytes. */
static inline struct heat heat_spread(struct heat heat, uint64_t bytes, uint64_t more_bytes)
{
    if (bytes > 0)
        heat.log_count -= log2(1 + (double)more_bytes / (double)bytes);
    return heat;
}

/* Of `bytes` and `more_bytes` together. `more` is the later heat. */
static inline struct heat heat_blend(struct heat heat, uint64_t bytes, struct heat more,
                                     uint64_t more_bytes)
{
    double count = exp2(heat_add(heat, more.time, 0).log_count) * (double)bytes +
                   exp2(more.log_count) * (double)more_bytes;

    return (struct heat){log2(count / (double)(bytes + more_bytes)), more.time};
}

/* The rank with which a file that misses now competes for room; `heat` is from before that. To the
 * wary, a stranger is worth half a request. */
static inline double heat_bid(struct heat heat, double now, const struct temperament *temperament)
{
    return temperament->is_wary ? MAX(heat_rank(heat), now - 1) : heat_rank(heat_add(heat, now, 1));
}

/* Whether entries of at most this rank can give up `bytes`. Takes constant time: a file that is
 * hotter than a few hundred others has the benefit of the doubt. */
bool heat_displaces(const struct heap *idle, double rank, uint64_t bytes);

/* Notes a miss whose bytes took from `start` to `end`, in turnovers. True if the file is in such
 * demand that it gets in however hot the others are. */
bool streak_extend(struct streak *streak, double start, double end);
/* Whether that demand still holds. */
bool streak_is_rush(const struct streak *streak, double turnovers);
