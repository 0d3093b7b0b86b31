/* The uplink's load in steps of time, without a cache and with it. */
#pragma once

#include <stddef.h>

#include "sim/trace.h"

enum { METER_WITHOUT, METER_WITH, METER_SAVED, METER_LINES };

/* Bits a second, as the mean of each step. Until meter_finish(), as changes from step to step. */
struct meter {
    int64_t start_us, step_us;
    size_t count; /* 0 in a meter that is zeroed, which measures nothing */
    double *rates[METER_LINES];
};

/* A length of step that reads well on an axis. */
struct period {
    int64_t seconds;
    const char *name, *format;
    size_t per_label; /* so many make a round time */
};

const struct period *period_for_chart(const struct trace *trace);

struct meter meter_create(const struct trace *trace, int64_t step_seconds);
void meter_add(const struct meter *meter, const struct request *request, uint64_t origin_bytes);
void meter_finish(const struct meter *meter);
void meter_free(struct meter *meter);

/* The rate that this share of the steps do not exceed. */
double meter_percentile(const struct meter *meter, size_t line, unsigned percent);
