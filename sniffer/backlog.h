/* The segments of one TCP stream that cannot be delivered yet, in order of sequence number. NULL is
 * the empty backlog. */
#pragma once

#include "sniffer/budget.h"
#include "sniffer/packet.h"

enum { WINDOW_BYTES = 64 << 20 }; /* the most that is believed to be in flight */

struct segment {
    uint32_t seq, ack;
    int64_t time_us;
    struct extent bytes;
};

struct backlog {
    size_t first, count, capacity; /* of `segments` */
    size_t held_bytes;
    uint32_t since_seconds; /* for the owner: when the wait began */
    struct segment *segments[];
};

/* Sequence numbers wrap: how far `seq` lies after `base`, or before it if negative. */
static inline int32_t seq_distance(uint32_t base, uint32_t seq)
{
    return (int32_t)(seq - base);
}

/* Whether `seq` is after `base`, by no more than `most`. */
static inline bool seq_is_ahead(uint32_t base, uint32_t seq, uint32_t most)
{
    return seq - base - 1 < most;
}

static inline const struct segment *backlog_first(const struct backlog *backlog)
{
    return backlog ? backlog->segments[backlog->first] : NULL;
}

/* Keeps a copy, unless it has one. */
void backlog_add(struct budget *budget, struct backlog **backlog, const struct segment *segment);
void backlog_drop_first(struct budget *budget, struct backlog **backlog);
