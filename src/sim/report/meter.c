#include "sim/report/meter.h"

#include <math.h>

#include "base/alloc.h"

enum { MINUTE = 60, HOUR = 60 * MINUTE, DAY = 24 * HOUR, MAX_POINTS = 200 };

static const struct period periods[] = {
    {1, "a second", "%T", 5},
    {10, "10 seconds", "%T", 6},
    {MINUTE, "a minute", "%R", 5},
    {5 * MINUTE, "5 minutes", "%d %b %R", 12},
    {15 * MINUTE, "15 minutes", "%d %b %R", 12},
    {HOUR, "an hour", "%d %b %R", 24},
    {2 * HOUR, "2 hours", "%d %b %R", 12},
    {6 * HOUR, "6 hours", "%d %b %R", 4},
    {DAY, "a day", "%F", 7},
    {7 * DAY, "a week", "%F", 1},
    {30 * DAY, "30 days", "%F", 1},
    {365 * DAY, "a year", "%F", 1},
};

const struct period *period_for_chart(const struct trace *trace)
{
    int64_t seconds = (trace->last_us - trace->first_us) / MICROSECONDS;
    const struct period *period = periods;

    while (seconds / period->seconds > MAX_POINTS && period + 1 < periods + ARRAY_LENGTH(periods))
        period++;
    return period;
}

struct meter meter_create(const struct trace *trace, int64_t step_seconds)
{
    struct meter meter = {.step_us = step_seconds * MICROSECONDS};

    meter.start_us = trace->first_us - trace->first_us % meter.step_us;
    meter.count = (size_t)((trace->last_us - meter.start_us) / meter.step_us) + 1;
    for (size_t line = 0; line < METER_LINES; line++)
        meter.rates[line] = xcalloc(meter.count + 2, sizeof(double));
    return meter;
}

/* From `position`, counted in steps, on. */
static void change_rate(double *changes, double position, double change)
{
    size_t step = (size_t)position;
    double late = position - (double)step;

    changes[step] += change * (1 - late);
    changes[step + 1] += change * late;
}

/* Spreads the bytes evenly over the request's duration. */
static void spread(const struct meter *meter, size_t line, const struct request *request,
                   uint64_t bytes)
{
    double start = (double)(request->time_us - meter->start_us) / (double)meter->step_us;
    double steps = (double)request->duration_us / (double)meter->step_us;

    if (start + steps <= floor(start) + 1) {
        start = floor(start);
        steps = 1;
    }

    double rate = 8 * (double)bytes * MICROSECONDS / (double)meter->step_us / steps;
    change_rate(meter->rates[line], start, rate);
    change_rate(meter->rates[line], start + steps, -rate);
}

void meter_add(const struct meter *meter, const struct request *request, uint64_t origin_bytes)
{
    if (meter->count) {
        spread(meter, METER_WITHOUT, request, request->bytes);
        spread(meter, METER_WITH, request, origin_bytes);
    }
}

void meter_finish(const struct meter *meter)
{
    double without = 0, with = 0;

    for (size_t i = 0; i < meter->count; i++) {
        without += meter->rates[METER_WITHOUT][i];
        with += meter->rates[METER_WITH][i];
        /* Rounding clears what the sums leave over in an idle step. */
        meter->rates[METER_WITHOUT][i] = (double)llround(without);
        meter->rates[METER_WITH][i] = (double)llround(with);
        meter->rates[METER_SAVED][i] = (double)llround(without - with);
    }
}

void meter_free(struct meter *meter)
{
    for (size_t line = 0; line < METER_LINES; line++)
        free(meter->rates[line]);
}

static int by_value(const void *left, const void *right)
{
    return COMPARE(*(const double *)left, *(const double *)right);
}

double meter_percentile(const struct meter *meter, size_t line, unsigned percent)
{
    if (!meter->count)
        return 0;

    double *rates = xmemdup(meter->rates[line], meter->count * sizeof *rates);
    qsort(rates, meter->count, sizeof *rates, by_value);

    double rate = rates[howmany(meter->count * percent, 100) - 1];
    free(rates);
    return rate;
}
