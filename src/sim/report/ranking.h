/* The few largest of many amounts. Starts zeroed. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { RANKING_PLACES = 10 };

struct ranking {
    struct {
        uint32_t subject;
        uint64_t bytes;
    } places[RANKING_PLACES]; /* falling; among equals, in the order offered */
    size_t count;
};

/* An amount of 0 gets no place. */
static inline void ranking_offer(struct ranking *ranking, uint32_t subject, uint64_t bytes)
{
    size_t at = ranking->count;

    if (bytes == 0 || (at == RANKING_PLACES && bytes <= ranking->places[at - 1].bytes))
        return;
    if (at == RANKING_PLACES)
        at--;
    else
        ranking->count++;
    for (; at > 0 && ranking->places[at - 1].bytes < bytes; at--)
        ranking->places[at] = ranking->places[at - 1];
    ranking->places[at].subject = subject;
    ranking->places[at].bytes = bytes;
}
