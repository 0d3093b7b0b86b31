/* The present rate of something that only grows, from the looks that are taken at it. Nothing is
 * done between looks, so it costs nothing while nobody watches. Starts zeroed. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { METER_SHORTEST_MS = 400 };

struct meter {
    struct reading {
        int64_t time_ms;
        uint64_t total;
    } older, newer;
};

/* Gives the growth in a second, over the last few seconds. False if there has been no look in that
 * time; then look again after METER_SHORTEST_MS. */
bool meter_read(struct meter *meter, int64_t now_ms, uint64_t total, double *rate);
