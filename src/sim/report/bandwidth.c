/* The uplink's load over time, without the chosen cache and with it. */
#include <math.h>

#include "base/alloc.h"
#include "sim/report/sections.h"

enum { MINUTE = 60, HOUR = 60 * MINUTE, DAY = 24 * HOUR, MAX_POINTS = 200 };

/* Transit is commonly billed by the 95th percentile of five-minute means. */
enum { BILLING_STEP = 5 * MINUTE, MAX_BILLING_STEPS = 400 * DAY / BILLING_STEP };

static const struct period {
    int64_t seconds;
    const char *name, *format;
    size_t per_label; /* so many make a round time */
} periods[] = {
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

enum { WITHOUT, WITH, SAVED, LINES };

/* Bits a second, as the mean of each step. Until meter_finish(), as changes from step to step. */
struct meter {
    int64_t start_us, step_us;
    size_t count;
    double *rates[LINES];
};

struct meters {
    struct meter chart, billing;
};

static struct meter meter_create(const struct trace *trace, int64_t step_seconds)
{
    struct meter meter = {.step_us = step_seconds * MICROSECONDS};

    meter.start_us = trace->first_us - trace->first_us % meter.step_us;
    meter.count = (size_t)((trace->last_us - meter.start_us) / meter.step_us) + 1;
    for (size_t line = 0; line < LINES; line++)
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
static void meter_add(const struct meter *meter, size_t line, const struct request *request,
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

static void meter_finish(const struct meter *meter)
{
    double without = 0, with = 0;

    for (size_t i = 0; i < meter->count; i++) {
        without += meter->rates[WITHOUT][i];
        with += meter->rates[WITH][i];
        /* Rounding clears what the sums leave over in an idle step. */
        meter->rates[WITHOUT][i] = (double)llround(without);
        meter->rates[WITH][i] = (double)llround(with);
        meter->rates[SAVED][i] = (double)llround(without - with);
    }
}

static void meter_free(struct meter *meter)
{
    for (size_t line = 0; line < LINES; line++)
        free(meter->rates[line]);
}

static void served(void *context, const struct request *request, uint64_t origin_bytes)
{
    const struct meters *meters = context;

    meter_add(&meters->chart, WITHOUT, request, request->bytes);
    meter_add(&meters->chart, WITH, request, origin_bytes);
    if (meters->billing.count) {
        meter_add(&meters->billing, WITHOUT, request, request->bytes);
        meter_add(&meters->billing, WITH, request, origin_bytes);
    }
}

static int by_value(const void *left, const void *right)
{
    return COMPARE(*(const double *)left, *(const double *)right);
}

static double billed_rate(double *rates, size_t count)
{
    qsort(rates, count, sizeof *rates, by_value);
    return rates[howmany(count * 95, 100) - 1];
}

static void show_billing(struct page *page, const struct meter *meter)
{
    meter_finish(meter);

    double without = billed_rate(meter->rates[WITHOUT], meter->count);
    double with = billed_rate(meter->rates[WITH], meter->count);
    if (without > 0)
        page_paragraph(page,
                       "Transit is often billed by the 95th percentile of five-minute means. For "
                       "large files alone, that is %s without the cache and %s with it.",
                       quantity_format(without, CHART_BITS_PER_SECOND).text,
                       quantity_format(with, CHART_BITS_PER_SECOND).text);
}

static void plot(struct page *page, const struct meter *meter, const struct period *period)
{
    struct quantity_text *texts = xcalloc(meter->count, sizeof *texts);
    const char **labels = xcalloc(meter->count, sizeof *labels);
    size_t past_round = (size_t)(meter->start_us / meter->step_us) % period->per_label;
    char *y_title = xasprintf("Mean over %s", period->name);
    const struct series series[] = {
        {.name = "without the cache", .values = meter->rates[WITHOUT]},
        {.name = "with the cache", .values = meter->rates[WITH]},
        {.name = "saved", .values = meter->rates[SAVED]},
    };

    meter_finish(meter);
    for (size_t i = 0; i < meter->count; i++) {
        texts[i] = time_format(meter->start_us + (int64_t)i * meter->step_us, period->format);
        labels[i] = texts[i].text;
    }
    page_figure(page,
                &(struct chart){.name = "bandwidth",
                                .title = "Uplink bandwidth taken by large files",
                                .x_title = "Time (UTC)",
                                .y_title = y_title,
                                .unit = CHART_BITS_PER_SECOND,
                                .labels = labels,
                                .label_count = meter->count,
                                .label_period = period->per_label,
                                .label_phase = (period->per_label - past_round) % period->per_label,
                                .series = series,
                                .filled_count = 2,
                                .series_count = ARRAY_LENGTH(series)});
    free(y_title);
    free(labels);
    free(texts);
}

void bandwidth_section(struct page *page, const struct study *study)
{
    const struct trace *trace = study->trace;
    int64_t seconds = (trace->last_us - trace->first_us) / MICROSECONDS;
    const struct period *period = periods;

    while (seconds / period->seconds > MAX_POINTS && period + 1 < periods + ARRAY_LENGTH(periods))
        period++;

    struct meters meters = {.chart = meter_create(trace, period->seconds)};
    struct run run = study_chosen_cache(study);

    if (seconds >= DAY && seconds / BILLING_STEP < MAX_BILLING_STEPS)
        meters.billing = meter_create(trace, BILLING_STEP);
    run.served = served;
    run.context = &meters;
    run_simulate(&run);
    if (meters.billing.count)
        show_billing(page, &meters.billing);
    plot(page, &meters.chart, period);
    meter_free(&meters.chart);
    meter_free(&meters.billing);
}
