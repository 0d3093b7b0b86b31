/* What the chosen cache would save under other values of min-size. */
#include "sim/report/sections.h"

static const uint64_t usual_sizes[] = {0,      KiB(64), KiB(256), KiB(512),
                                       MiB(1), MiB(4),  MiB(16),  MiB(64)};

enum { MAX_SIZES = ARRAY_LENGTH(usual_sizes) + 1 };

/* The usual sizes and the study's own, rising. */
static size_t plan_runs(const struct study *study, struct run runs[MAX_SIZES])
{
    uint64_t own = study->choice.workload.min_size;
    size_t count = 0;

    for (size_t i = 0; i < MAX_SIZES; i++)
        runs[i] = study_chosen_cache(study);
    for (size_t i = 0; i < ARRAY_LENGTH(usual_sizes); i++)
        if (usual_sizes[i] < own)
            runs[count++].workload.min_size = usual_sizes[i];
    count++;
    for (size_t i = 0; i < ARRAY_LENGTH(usual_sizes); i++)
        if (usual_sizes[i] > own)
            runs[count++].workload.min_size = usual_sizes[i];
    return count;
}

static bool have_same_files(const struct workload *lower, const struct workload *higher)
{
    const struct trace *trace = lower->trace;

    for (uint32_t file = 0; file < trace->file_count; file++)
        if (trace->sizes[file] >= lower->min_size && trace->sizes[file] < higher->min_size)
            return false;
    return true;
}

/* Only the first of several sizes that let the same files in is simulated. */
static void simulate(struct run *runs, size_t count)
{
    struct run distinct[MAX_SIZES];
    size_t same_as[MAX_SIZES], found = 0;

    for (size_t i = 0; i < count; i++) {
        if (i == 0 || !have_same_files(&runs[i - 1].workload, &runs[i].workload))
            distinct[found++] = runs[i];
        same_as[i] = found - 1;
    }
    run_simulate_all(distinct, found);
    for (size_t i = 0; i < count; i++) {
        distinct[same_as[i]].workload = runs[i].workload;
        runs[i] = distinct[same_as[i]];
    }
}

void min_size_section(struct page *page, const struct study *study)
{
    struct run runs[MAX_SIZES];
    struct quantity_text texts[MAX_SIZES];
    const char *labels[MAX_SIZES];
    double saved[MAX_SIZES], handled[MAX_SIZES];

    if (study->trace->request_count == 0)
        return;

    size_t count = plan_runs(study, runs);
    simulate(runs, count);
    for (size_t i = 0; i < count; i++) {
        texts[i] = quantity_format((double)runs[i].workload.min_size, CHART_BYTES);
        labels[i] = texts[i].text;
        saved[i] = share_of(run_saved_bytes(&runs[i]), runs[0].bytes);
        handled[i] = ratio(runs[i].requests, runs[0].requests);
    }
    page_paragraph(page,
                   "lfcd passes files under min-size through without storing them, which spares "
                   "its disk and index most downloads. With min-size at %s this cache saves %s; "
                   "storing every file in the logs, it would save %s.",
                   BYTES_TEXT(study->choice.workload.min_size),
                   BYTES_TEXT(run_saved_bytes(&study->choice)), BYTES_TEXT(run_saved_bytes(runs)));

    const struct series series[] = {{.name = "bytes saved", .values = saved},
                                    {.name = "downloads handled", .values = handled}};
    page_figure(page, &(struct chart){.name = "min-size",
                                      .title = "Saving and work by min-size",
                                      .x_title = "min-size",
                                      .y_title = "Share of all downloads or bytes",
                                      .style = CHART_BARS,
                                      .unit = CHART_RATIO,
                                      .labels = labels,
                                      .label_count = count,
                                      .series = series,
                                      .series_count = ARRAY_LENGTH(series)});
}
