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
        if (trace->sizes[file] >= workload_min_size(lower, file) &&
            trace->sizes[file] < workload_min_size(higher, file))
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

static double uplink_bytes(const struct run *run)
{
    return (double)(run->origin_bytes + run->left_out.origin_bytes);
}

static int sample_every_size(const struct study *study, struct sample *sample, struct error *err)
{
    struct run everything = run_unlimited(&study->replay.workload);

    everything.workload.min_size = 0;
    if (study->unlimited.left_out.requests > 0)
        run_simulate(&everything);
    else
        everything = study->unlimited;
    return sample_take(sample, &everything, SAMPLE_FILES, STUDY_SAMPLE_REQUESTS, err);
}

/* The runs tell only how the load on the uplink compares with that under the study's own size. */
static void plot(struct page *page, const struct study *study, const struct run *runs, size_t count)
{
    const struct run *choice = &study->choice, *own = runs;
    uint64_t traffic = choice->workload.trace->traffic_bytes;
    struct quantity_text texts[MAX_SIZES];
    const char *labels[MAX_SIZES];
    double saved[MAX_SIZES] = {0}, handled[MAX_SIZES];

    while (own->workload.min_size != choice->workload.min_size)
        own++;
    for (size_t i = 0; i < count; i++) {
        double added =
            uplink_bytes(choice) * (uplink_bytes(&runs[i]) / MAX(uplink_bytes(own), 1) - 1);

        texts[i] = quantity_format((double)runs[i].workload.min_size, CHART_BYTES);
        labels[i] = texts[i].text;
        saved[i] = runs[i].requests ? share_of(run_saved_bytes(choice) - added, traffic) : 0;
        handled[i] = ratio(runs[i].requests, runs[0].requests);
    }
    if (saved[0] <= 0 && run_saved_bytes(choice) <= 0)
        return;
    page_paragraph(page, "lfcd passes files under min-size through without storing them, which "
                         "spares its disk and index most downloads.");
    if (choice->left_out.requests > 0)
        page_paragraph(page,
                       "Storing every file in the logs, and not only those of %s or more, would "
                       "change the saving by %+.1f points.",
                       BYTES_TEXT(choice->workload.min_size), 100 * (saved[0] - saved[own - runs]));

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

void min_size_section(struct page *page, const struct study *study)
{
    struct run runs[MAX_SIZES];
    struct sample sample;
    struct error err;

    if (study->replay.workload.trace->request_count == 0)
        return;
    if (sample_every_size(study, &sample, &err) < 0) {
        page_paragraph(page, "This section is left out: %s.", err.text);
        return;
    }

    size_t count = plan_runs(study, runs);
    for (size_t i = 0; i < count; i++)
        runs[i] = sample_plan(&sample, runs[i]);
    simulate(runs, count);
    plot(page, study, runs, count);
    sample_free(&sample);
}
