/* The uplink's load over time, without the chosen cache and with it. */
#include "base/alloc.h"
#include "sim/report/sections.h"

static void plot(struct page *page, const struct meter *meter, const struct period *period)
{
    struct quantity_text *texts = xcalloc(meter->count, sizeof *texts);
    const char **labels = xcalloc(meter->count, sizeof *labels);
    size_t past_round = (size_t)(meter->start_us / meter->step_us) % period->per_label;
    char *y_title = xasprintf("Mean over %s", period->name);
    const struct series series[] = {
        {.name = "without the cache", .values = meter->rates[METER_WITHOUT]},
        {.name = "with the cache", .values = meter->rates[METER_WITH]},
        {.name = "saved", .values = meter->rates[METER_SAVED]},
    };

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
    const struct detail *detail = &study->detail;
    double without = meter_percentile(&detail->billing, METER_WITHOUT, 95);
    double with = meter_percentile(&detail->billing, METER_WITH, 95);

    if (without > 0)
        page_paragraph(page,
                       "Transit is often billed by the 95th percentile of five-minute means. For "
                       "large files alone, that is %s without the cache and %s with it.",
                       quantity_format(without, CHART_BITS_PER_SECOND).text,
                       quantity_format(with, CHART_BITS_PER_SECOND).text);
    if (detail->chart.count > 1)
        plot(page, &detail->chart, period_for_chart(study->replay.workload.trace));
}
