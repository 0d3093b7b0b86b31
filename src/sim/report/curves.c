/* Each policy's results against the cache's size. */
#include <math.h>

#include "base/alloc.h"
#include "sim/report/sections.h"

static double hit_ratio(const struct run *run)
{
    return ratio(run->hits, run->requests);
}

static double byte_hit_ratio(const struct run *run)
{
    return ratio(run->hit_bytes, run->bytes);
}

static const struct measure {
    const char *name, *title, *y_title;
    enum chart_unit unit;
    double (*of)(const struct run *run);
} measures[] = {
    {"bytes-saved", "Bytes saved by cache size", "Bytes saved", CHART_BYTES, run_saved_bytes},
    {"byte-hit-ratio", "Byte hit ratio by cache size", "Bytes from the cache", CHART_RATIO,
     byte_hit_ratio},
    {"hit-ratio", "Hit ratio by cache size", "Requests from the cache", CHART_RATIO, hit_ratio},
};

static bool is_shown(const struct study *study, const struct policy_kind *policy, bool all)
{
    return all || policy == study->choice.policy || policy == study->advice.policy ||
           (policy == policy_named("lru") && !study->is_sampled);
}

/* Among the sizes on the axis, with one between two placed as on a logarithmic scale; or below 0 if
 * it is off the axis. */
static double position_of(const struct replay *replay, uint64_t bytes)
{
    const uint64_t *sizes = replay->cache_sizes;

    for (size_t i = 0; i < replay->size_count; i++) {
        if (sizes[i] == bytes)
            return (double)i;
        if (sizes[i] > bytes && i > 0 && sizes[i - 1] > 0 && sizes[i - 1] < bytes)
            return (double)i - log(ratio(sizes[i], bytes)) / log(ratio(sizes[i], sizes[i - 1]));
    }
    return -1;
}

static void plot(struct page *page, const struct study *study, const struct measure *measure,
                 bool all_policies)
{
    size_t policies = study->replay.policy_count, sizes = study->replay.size_count, shown = 0;
    struct series *series = xcalloc(policies + 1, sizeof *series);
    double *values = xcalloc((policies + 1) * sizes, sizeof *values);
    struct quantity_text *texts = xcalloc(sizes, sizeof *texts);
    const char **labels = xcalloc(sizes, sizeof *labels);
    char *mark = xasprintf("%s: %s", study->is_as_configured ? "configured" : "recommended",
                           BYTES_TEXT(study->choice.cache_bytes));
    double mark_at = position_of(&study->replay, study->choice.cache_bytes);

    for (size_t i = 0; i < sizes; i++) {
        texts[i] = quantity_format((double)study->replay.cache_sizes[i], CHART_BYTES);
        labels[i] = texts[i].text;
    }
    for (size_t i = 0; i < (policies + 1) * sizes; i++)
        values[i] = measure->of(i / sizes < policies ? study_run(study, i / sizes, i % sizes)
                                                     : &study->unlimited);
    for (size_t i = 0; i < policies; i++) {
        const struct policy_kind *policy = study->replay.policies[i];

        if (is_shown(study, policy, all_policies))
            series[shown++] = (struct series){
                .name = policy->name,
                .values = &values[i * sizes],
                .role = policy == study->choice.policy ? SERIES_LEADING : SERIES_PLAIN};
    }
    series[shown++] = (struct series){
        .name = "unlimited", .values = &values[policies * sizes], .role = SERIES_LIMIT};
    page_figure(page, &(struct chart){.name = measure->name,
                                      .title = measure->title,
                                      .x_title = "Cache size",
                                      .y_title = measure->y_title,
                                      .unit = measure->unit,
                                      .labels = labels,
                                      .label_count = sizes,
                                      .series = series,
                                      .series_count = shown,
                                      .mark = all_policies || mark_at < 0 ? NULL : mark,
                                      .mark_at = mark_at});
    free(mark);
    free(labels);
    free(texts);
    free(values);
    free(series);
}

void show_savings(struct page *page, const struct study *study)
{
    static const struct measure savings = {"savings", "What a cache of each size would save",
                                           "Share of all traffic saved", CHART_RATIO,
                                           run_saved_share};

    plot(page, study, &savings, false);
}

void curves_section(struct page *page, const struct study *study)
{
    page_paragraph(
        page,
        "A policy decides which file gives way when the cache is full. The bold line is "
        "\"%s\". Bytes saved are what the uplink is spared, net of anything that the cache "
        "fetches unasked. The two ratios are of large files alone, and the hit ratio counts "
        "downloads, whatever their size.%s",
        study->choice.policy->name,
        study->is_sampled ? " The thin lines are estimates from a sample." : "");
    for (size_t i = 0; i < ARRAY_LENGTH(measures); i++)
        plot(page, study, &measures[i], true);
}
