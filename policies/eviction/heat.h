/* The measure by which `auto` and its shadow caches judge a file.
 *
 * A file's heat is the number of times that its bytes were requested, with each request fading by
 * half in every half-life (as in LRFU: Lee et al., 2001). Time is measured in turnovers: one passes
 * for each cache-size of requested bytes. All heat fades alike, so what is stored is a rank,
 * log2(heat) + the half-lives so far, which stands still between requests. */
#pragma once

#include <math.h>

#include "policies/eviction/heap.h"

#define HEAT_NONE (-INFINITY) /* the rank of a file never seen */

struct temperament {
    double half_life; /* in turnovers */
    /* What the request that missed counts for when its file competes for room. Below 1, a resident
     * keeps its place against an equal, which is what wins on a loop. */
    double trust;
};

/* A file's latest misses in a row. */
struct streak {
    double turnovers; /* at the last one */
    unsigned misses;
};

/* The rank after `requests` more, at `now` half-lives. */
static inline double heat_add(double rank, double now, double requests)
{
    return now + log2(exp2(rank - now) + requests);
}

/* The rank once the same requests are spread over more bytes. */
static inline double heat_spread(double rank, uint64_t bytes, uint64_t more_bytes)
{
    return bytes ? rank - log2(1 + (double)more_bytes / (double)bytes) : rank;
}

/* Whether entries of at most this rank can give up `bytes`. Takes constant time: a file that is
 * hotter than a few hundred others has the benefit of the doubt. */
bool heat_displaces(const struct heap *idle, double rank, uint64_t bytes);

/* Notes a miss. True if the file is in such demand that it gets in however hot the others are. */
bool streak_extend(struct streak *streak, double turnovers);
