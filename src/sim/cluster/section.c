/* The report's section on whether several nodes should cooperate. */
#include <assert.h>
#include <string.h>

#include "base/alloc.h"
#include "sim/cluster/cluster.h"
#include "sim/cluster/commonality.h"
#include "sim/report/sections.h"

enum { SIZES = 3, COMMONALITY_STEPS = 8 };

/* Shares of the bytes requested: what cooperation must save to be worth setting up, and what
 * another placement must save to be chosen over lfcd's default. */
#define WORTH_COOPERATING 0.02
#define WORTH_A_CHANGE 0.005

/* SIZES runs for each placement. The last size is the study's choice, the first placement `none`.
 */
struct comparison {
    struct cluster_run *runs;
    size_t placements;
};

static const struct cluster_run *at_chosen_size(const struct comparison *comparison, size_t index)
{
    return &comparison->runs[index * SIZES + SIZES - 1];
}

static struct comparison compare(const struct study *study, const struct workload *workload,
                                 const struct units *units)
{
    struct comparison result = {.runs = xcalloc(placement_kind_count * SIZES, sizeof *result.runs)};
    struct error unsuited;

    for (size_t i = 0; i < placement_kind_count; i++) {
        struct cluster_run run = {.run = study_chosen_cache(study),
                                  .units = units,
                                  .placement = &placement_kinds[i],
                                  .node_count = study->nodes,
                                  .seed = 1};

        run.run.workload = *workload;
        run.run.policy = cluster_policy(run.placement, run.run.policy, &unsuited);
        if (!run.run.policy || run.placement->simulated_only)
            continue;
        for (size_t size = 0; size < SIZES; size++) {
            run.run.cache_bytes = (study->choice.cache_bytes >> (SIZES - 1 - size)) / study->nodes;
            result.runs[result.placements * SIZES + size] = run;
        }
        result.placements++;
    }
    cluster_simulate_all(result.runs, result.placements * SIZES);
    return result;
}

static double merit(const struct cluster_run *run)
{
    bool is_default = strcmp(run->placement->name, "robinhood") == 0;

    return run_saved_bytes(&run->run) + (is_default ? WORTH_A_CHANGE * (double)run->run.bytes : 0);
}

static const struct cluster_run *best_of(const struct comparison *comparison)
{
    const struct cluster_run *best = at_chosen_size(comparison, 1);

    for (size_t i = 2; i < comparison->placements; i++)
        if (merit(at_chosen_size(comparison, i)) > merit(best))
            best = at_chosen_size(comparison, i);
    return best;
}

static void give_verdict(struct page *page, const struct comparison *comparison)
{
    const struct cluster_run *alone = at_chosen_size(comparison, 0), *best = best_of(comparison);
    double gain = run_saved_bytes(&best->run) - run_saved_bytes(&alone->run);
    bool pays = gain >= WORTH_COOPERATING * (double)alone->run.bytes;

    page_paragraph(page,
                   "Cooperation would %s for these logs. With the clients dealt out over %u nodes "
                   "of %s each, the nodes fetch %s from the Internet on their own. As peers under "
                   "%s they fetch %s, and pass %s among themselves.",
                   pays ? "pay" : "not pay", alone->node_count, BYTES_TEXT(alone->run.cache_bytes),
                   BYTES_TEXT(alone->run.origin_bytes), best->placement->name,
                   BYTES_TEXT(best->run.origin_bytes),
                   BYTES_TEXT(best->peer_bytes + best->forwarded_bytes));
    if (!pays)
        return;
    page_paragraph(page,
                   "For such a cluster, give each node these lines instead of those at the "
                   "top, with directory, peer-listen and peer-secret-file: see lfcd.conf(5).");
    show_configuration(page, &best->run, best->placement->name);
}

static void plot_misses(struct page *page, const struct comparison *comparison)
{
    struct series *series = xcalloc(comparison->placements, sizeof *series);
    double *values = xcalloc(comparison->placements * SIZES, sizeof *values);
    struct quantity_text texts[SIZES];
    const char *labels[SIZES];

    for (size_t i = 0; i < SIZES; i++) {
        const struct cluster_run *run = &comparison->runs[i];

        texts[i] = quantity_format((double)run->run.cache_bytes * run->node_count, CHART_BYTES);
        labels[i] = texts[i].text;
    }
    for (size_t i = 0; i < comparison->placements * SIZES; i++)
        values[i] = ratio(cluster_misses(&comparison->runs[i]), comparison->runs[i].reads);
    for (size_t i = 0; i < comparison->placements; i++) {
        const struct cluster_run *run = at_chosen_size(comparison, i);

        series[i] = (struct series){run->placement->name, &values[i * SIZES],
                                    run == best_of(comparison) ? SERIES_LEADING : SERIES_PLAIN};
    }
    page_figure(page, &(struct chart){.name = "cluster-misses",
                                      .title = "Misses by total cache size and placement",
                                      .x_title = "All caches together",
                                      .y_title = "Reads from the origin",
                                      .unit = CHART_RATIO,
                                      .labels = labels,
                                      .label_count = SIZES,
                                      .series = series,
                                      .series_count = comparison->placements});
    free(values);
    free(series);
}

static void tabulate_costs(struct page *page, const struct comparison *comparison)
{
    page_paragraph(page, "What each placement costs at the largest of those sizes. A hot miss is "
                         "for a file that some node once held.");
    page_table(page, "Placement|Policy|From the origin|Hot misses|Read from peers|Forwarded|"
                     "Directory messages");
    for (size_t i = 0; i < comparison->placements; i++) {
        const struct cluster_run *run = at_chosen_size(comparison, i);

        page_cell(page, run->placement->name);
        page_cell(page, run->run.policy->name);
        page_cell(page, BYTES_TEXT(run->run.origin_bytes));
        page_cell(page, COUNT_TEXT(run->hot_misses));
        page_cell(page, BYTES_TEXT(run->peer_bytes));
        page_cell(page, BYTES_TEXT(run->forwarded_bytes));
        page_cell(page, COUNT_TEXT(run->to_directory + run->from_directory));
    }
    page_table_end(page);
}

static void plot_commonality(struct page *page, const struct workload *workload)
{
    static const char *const labels[COMMONALITY_STEPS] = {"1",  "2",  "4",  "8",
                                                          "16", "32", "64", "128"};
    struct commonality *common = commonality_measure(workload, 1U << (COMMONALITY_STEPS - 1));
    double files[COMMONALITY_STEPS], accesses[COMMONALITY_STEPS];
    const struct series series[] = {{"files", files, SERIES_PLAIN},
                                    {"downloads", accesses, SERIES_PLAIN}};

    for (size_t i = 0; i < COMMONALITY_STEPS; i++) {
        files[i] = ratio(common[(1U << i) - 1].files, common->files);
        accesses[i] = ratio(common[(1U << i) - 1].accesses, common->accesses);
    }
    page_figure(page, &(struct chart){.name = "commonality",
                                      .title = "What the clients have in common",
                                      .x_title = "Files used by at least this many clients",
                                      .y_title = "Share",
                                      .unit = CHART_RATIO,
                                      .labels = labels,
                                      .label_count = COMMONALITY_STEPS,
                                      .series = series,
                                      .series_count = ARRAY_LENGTH(series)});
    free(common);
}

void cluster_section(struct page *page, const struct study *study)
{
    /* Without a rule, nodes know a file by its URL alone. */
    struct workload workload = {.trace = study->trace, .min_size = study->replay.workload.min_size};
    struct units units;
    struct error err;

    if (study->nodes < 2)
        return;
    if (study->trace->client_count < 2) {
        page_paragraph(page, "The logs do not tell clients apart, so they cannot show whether "
                             "cooperation would pay.");
        return;
    }

    int rc = units_build(&units, &workload, 0, &err);
    assert(rc == 0); /* only chunks can be too many */

    struct comparison comparison = compare(study, &workload, &units);

    give_verdict(page, &comparison);
    plot_misses(page, &comparison);
    tabulate_costs(page, &comparison);
    plot_commonality(page, &workload);
    page_paragraph(page, "The placements follow Anderson, Hoover and Li, \"New Algorithms for File "
                         "System Cooperative Caching\", and for lac, Jiang and others.");
    free(comparison.runs);
    units_free(&units);
}
