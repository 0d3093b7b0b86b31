/* The report's section on whether to fetch ahead. */
#include "base/alloc.h"
#include "sim/groups/groups.h"
#include "sim/groups/predictability.h"
#include "sim/report/confidence.h"
#include "sim/report/sections.h"

static const uint64_t group_sizes[] = {1, 2, 3, 5, 10};
static const char *const group_labels[] = {"1 (off)", "2", "3", "5", "10"};

enum { SIZES = ARRAY_LENGTH(group_sizes), CACHES = 2, CACHE_STEP = 8, SAMPLE_REQUESTS = 100000 };

/* Groups are advised if they spare this share of the demand misses, and at least twice the share
 * that they add to the origin's bytes. A larger group must spare WORTH_GROWING more. */
#define WORTH_TURNING_ON 0.05
#define WORTH_GROWING 0.01

static double spared(const struct group_run *run, const struct group_run *off)
{
    return share_of((double)group_demand_misses(off) - (double)group_demand_misses(run),
                    group_demand_misses(off));
}

static double added(const struct group_run *run, const struct group_run *off)
{
    return share_of((double)run->run.origin_bytes - (double)off->run.origin_bytes,
                    off->run.origin_bytes);
}

static bool is_advisable(const struct group_run *run, const struct group_run *off)
{
    return spared(run, off) >= WORTH_TURNING_ON && spared(run, off) > 2 * added(run, off);
}

static void give_verdict(struct page *page, const struct group_run runs[SIZES])
{
    const struct group_run *best = &runs[1];

    for (size_t i = 2; i < SIZES; i++)
        if (spared(&runs[i], runs) > spared(best, runs) + WORTH_GROWING &&
            is_advisable(&runs[i], runs))
            best = &runs[i];

    bool pays = is_advisable(best, runs);

    page_paragraph(page,
                   "%s for these logs. On a miss, lfcd can also fetch the files that usually come "
                   "next, which buys shorter waits with bandwidth. With the chosen cache, groups "
                   "of %ju change the downloads that wait for the origin by %+.1f%%, and the bytes "
                   "on the uplink by %+.1f%%.",
                   pays ? "Turn groups on" : "Leave groups off", (uintmax_t)best->group_size,
                   0 - 100 * spared(best, runs), 100 * added(best, runs));
    if (!pays)
        return;

    char *line = xasprintf("group-size = %ju\n", (uintmax_t)best->group_size);

    page_code(page, line);
    free(line);
}

static uint64_t cache_bytes_of(const struct study *study, size_t cache)
{
    return cache ? study->choice.cache_bytes / CACHE_STEP : study->choice.cache_bytes;
}

static void plot_misses(struct page *page, const struct study *study,
                        const struct group_run runs[CACHES * SIZES])
{
    struct series series[CACHES];
    struct quantity_text names[CACHES];
    double values[CACHES * SIZES];

    for (size_t i = 0; i < ARRAY_LENGTH(values); i++)
        values[i] = (double)group_demand_misses(&runs[i]);
    for (size_t i = 0; i < CACHES; i++) {
        names[i] = quantity_format((double)cache_bytes_of(study, i), CHART_BYTES);
        series[i] = (struct series){names[i].text, &values[i * SIZES],
                                    i == 0 ? SERIES_LEADING : SERIES_PLAIN};
    }
    page_figure(page, &(struct chart){.name = "demand-misses",
                                      .title = "Demand misses by group size, for two caches",
                                      .x_title = "Group size",
                                      .y_title = "Demand misses",
                                      .labels = group_labels,
                                      .label_count = SIZES,
                                      .series = series,
                                      .series_count = CACHES});
}

static void tabulate_costs(struct page *page, const struct study *study,
                           const struct group_run runs[CACHES * SIZES])
{
    page_table(page, "Cache|Group size|Demand misses spared|Origin bytes added|From the origin|"
                     "Fetched ahead|Never used");
    for (size_t i = 0; i < (size_t)CACHES * SIZES; i++) {
        const struct group_run *run = &runs[i], *off = &runs[i - i % SIZES];

        page_cell(page, BYTES_TEXT(cache_bytes_of(study, i / SIZES)));
        page_cell(page, group_labels[i % SIZES]);
        page_cell_quantity(page, spared(run, off), CHART_RATIO);
        page_cell_quantity(page, added(run, off), CHART_RATIO);
        page_cell(page, BYTES_TEXT(run->run.origin_bytes));
        page_cell(page, BYTES_TEXT(run->ahead_bytes));
        page_cell(page, BYTES_TEXT(group_unused_bytes(run)));
    }
    page_table_end(page);
}

static void simulate(const struct study *study, const struct sample *sample, size_t cache,
                     struct group_run runs[SIZES])
{
    struct run run = study_chosen_cache(study);

    run.cache_bytes = cache_bytes_of(study, cache);
    for (size_t i = 0; i < SIZES; i++)
        runs[i] = (struct group_run){.run = sample_plan(sample, run),
                                     .group_size = group_sizes[i],
                                     .min_probability = study->replay.config->group_probability};
    group_simulate_all(runs, SIZES);
}

static void advise(struct page *page, const struct study *study, const struct sample *sample)
{
    struct group_run runs[CACHES * SIZES];

    simulate(study, sample, 0, runs);
    give_verdict(page, runs);
    simulate(study, sample, 1, runs + SIZES);
    plot_misses(page, study, runs);
    tabulate_costs(page, study, runs);
}

void groups_section(struct page *page, const struct study *study)
{
    struct sample sample;
    struct error err;

    if (sample_take(&sample, &study->unlimited, SAMPLE_START, SAMPLE_REQUESTS, &err) < 0) {
        page_paragraph(page, "This section is left out: %s.", err.text);
        return;
    }
    if (!sample.is_whole)
        page_paragraph(page, "This section rests on the first %s downloads.",
                       COUNT_TEXT(sample.trace.download_count));
    if (confidence_of(study) > CONFIDENCE_NONE)
        advise(page, study, &sample);
    predictability_figures(page, &sample.workload);
    page_paragraph(page, "The predictors, groups and these figures follow Long, Amer and Burns, "
                         "\"Group-Based Management of Distributed File Caches\".");
    sample_free(&sample);
}
