#include "sim/groups/predictability.h"

#include <math.h>

#include "base/alloc.h"
#include "sim/groups/filter.h"
#include "sim/groups/successors.h"
#include "sim/rows.h"

#define NOAH(s)                                                                                    \
    {                                                                                              \
        "noah S=" #s,                                                                              \
        {                                                                                          \
            PREDICTOR_NOAH, .stability = (s)                                                       \
        }                                                                                          \
    }
#define POPULAR(j, k)                                                                              \
    {                                                                                              \
        "popular " #j "/" #k,                                                                      \
        {                                                                                          \
            PREDICTOR_POPULAR, .quorum = (j), .window = (k)                                        \
        }                                                                                          \
    }

static const struct {
    const char *label;
    struct predictor predictor;
} contestants[] = {
    {"first", {.kind = PREDICTOR_FIRST}},
    {"last", {.kind = PREDICTOR_LAST}},
    NOAH(2),
    NOAH(3),
    NOAH(5),
    POPULAR(2, 4),
    POPULAR(3, 4),
    POPULAR(2, 9),
    POPULAR(4, 9),
    POPULAR(7, 9),
};

static const char *const count_labels[] = {"1",    "2",     "3-4",   "5-8",
                                           "9-16", "17-32", "33-64", "over 64"};
static const char *const entropy_labels[] = {"0",      "up to 1", "1 to 2", "2 to 3",
                                             "3 to 4", "4 to 5",  "5 to 6", "over 6"};
static const struct {
    const char *label;
    uint64_t bytes;
} filters[] = {{"none", 0}, {"4 MiB", MiB(4)}, {"64 MiB", MiB(64)}, {"1 GiB", GiB(1)}};

enum { BINS = ARRAY_LENGTH(entropy_labels), CONTESTANTS = ARRAY_LENGTH(contestants) };

/* Of the files that have a successor. */
struct histograms {
    double files_by_count[BINS], files_by_entropy[BINS], accesses_by_entropy[BINS];
};

static void plot_accuracy(struct page *page, const struct workload *workload)
{
    struct trial trials[CONTESTANTS];
    const char *labels[CONTESTANTS];
    double general[CONTESTANTS], specific[CONTESTANTS];
    const struct series series[] = {{"of all downloads (general)", general, SERIES_PLAIN},
                                    {"of its guesses (specific)", specific, SERIES_PLAIN}};

    for (size_t i = 0; i < CONTESTANTS; i++) {
        trials[i] = (struct trial){.predictor = contestants[i].predictor};
        labels[i] = contestants[i].label;
    }
    trials_run(workload, trials, CONTESTANTS);
    for (size_t i = 0; i < CONTESTANTS; i++) {
        general[i] = ratio(trials[i].correct, trials[i].accesses);
        specific[i] = ratio(trials[i].correct, trials[i].predictions);
    }
    page_paragraph(page, "A file's successor is the next file that the same client asks for. noah "
                         "changes its guess once another successor has come S times running; "
                         "popular j/k guesses one that came j times among the last k.");
    page_figure(page, &(struct chart){.name = "predictor-accuracy",
                                      .title = "Predictor accuracy",
                                      .x_title = "Predictor",
                                      .y_title = "Right guesses",
                                      .style = CHART_BARS,
                                      .unit = CHART_RATIO,
                                      .labels = labels,
                                      .label_count = CONTESTANTS,
                                      .series = series,
                                      .series_count = ARRAY_LENGTH(series)});
}

/* Rounding must not push an entropy of exactly 1 or 2 into the next bin. */
static size_t bin_of(double bits)
{
    return (size_t)MIN(ceil(MAX(bits - 1e-9, 0)), BINS - 1);
}

static struct histograms sort_files(const struct workload *workload)
{
    struct file_successors *files = successors_count(workload);
    struct histograms result = {0};

    for (uint32_t i = 0; i < workload->trace->file_count; i++) {
        if (files[i].distinct == 0)
            continue;
        result.files_by_count[bin_of(log2(files[i].distinct))]++;
        result.files_by_entropy[bin_of(files[i].entropy_bits)]++;
        result.accesses_by_entropy[bin_of(files[i].entropy_bits)] += (double)files[i].accesses;
    }
    free(files);
    return result;
}

static void plot_files(struct page *page, struct chart chart, const double *files)
{
    const struct series series = {"files", files, SERIES_PLAIN};

    chart.y_title = "Files";
    chart.style = CHART_BARS;
    chart.label_count = BINS;
    chart.series = &series;
    chart.series_count = 1;
    page_figure(page, &chart);
}

static void plot_behind_filters(struct page *page, const struct workload *workload,
                                const struct histograms *unfiltered)
{
    struct histograms histograms[ARRAY_LENGTH(filters)] = {*unfiltered};
    struct series series[ARRAY_LENGTH(filters)];

    for (size_t i = 1; i < ARRAY_LENGTH(filters); i++) {
        struct filtered filtered;
        struct error err;

        if (filter_apply(&filtered, workload, filters[i].bytes, &err) < 0) {
            page_paragraph(page, "The cache-frequency plot is left out: %s.", err.text);
            return;
        }
        histograms[i] = sort_files(&filtered.workload);
        filter_free(&filtered);
    }
    for (size_t i = 0; i < ARRAY_LENGTH(filters); i++)
        series[i] =
            (struct series){filters[i].label, histograms[i].accesses_by_entropy, SERIES_PLAIN};
    page_paragraph(page, "A cache at each client changes how predictable the downloads that reach "
                         "lfcd are:");
    page_figure(page, &(struct chart){.name = "cache-frequency",
                                      .title = "Cache-frequency plot of downloads",
                                      .x_title = "Successor entropy (bits)",
                                      .y_title = "Client cache",
                                      .style = CHART_HEAT,
                                      .labels = entropy_labels,
                                      .label_count = BINS,
                                      .series = series,
                                      .series_count = ARRAY_LENGTH(series)});
}

void predictability_figures(struct page *page, const struct workload *workload)
{
    struct histograms histograms = sort_files(workload);

    plot_accuracy(page, workload);
    plot_files(page,
               (struct chart){.name = "successors",
                              .title = "Successors per file",
                              .x_title = "Different successors",
                              .labels = count_labels},
               histograms.files_by_count);
    page_paragraph(page, "A file with an entropy of 0 always has the same successor; each further "
                         "bit doubles the number of equally likely ones.");
    plot_files(page,
               (struct chart){.name = "predictability",
                              .title = "Predictability histogram",
                              .x_title = "Successor entropy (bits)",
                              .labels = entropy_labels},
               histograms.files_by_entropy);
    plot_behind_filters(page, workload, &histograms);
}
