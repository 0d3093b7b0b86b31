/* Traffic over the last hour, day, month and year, each in equal steps. Starts zeroed. */
#pragma once

#include <jansson.h>

#include "base/buffer.h"

enum { TIMELINE_PERIODS = 4, TIMELINE_STEPS = 360 };

/* Bytes that went to clients, and that came over the uplink. */
enum flow { FLOW_DELIVERED, FLOW_FETCHED, FLOWS };

struct timeline {
    struct period {
        uint64_t newest; /* steps are numbered from 1970, and held at their number's remainder */
        uint64_t bytes[FLOWS][TIMELINE_STEPS];
    } periods[TIMELINE_PERIODS];
};

/* If the clock goes back, the newest step lasts until it has caught up. */
void timeline_add(struct timeline *timeline, uint64_t unix_seconds, const uint64_t bytes[FLOWS]);

/* An object with a member for each period, which has its steps from the oldest on. */
void timeline_write(const struct timeline *timeline, struct buffer *out, const char *member);
void timeline_restore(struct timeline *timeline, const json_t *object);
