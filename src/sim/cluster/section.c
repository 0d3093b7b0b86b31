/* The report's section on splitting the chosen disk over several nodes. On equal disk a cluster
 * saves no more than one cache, so the section appears only if the site will have several nodes
 * anyway. */
#include <assert.h>
#include <string.h>

#include "base/alloc.h"
#include "sim/cluster/cluster.h"
#include "sim/cluster/commonality.h"
#include "sim/report/confidence.h"
#include "sim/report/sections.h"

enum { SIZES = 3, COMMONALITY_STEPS = 8, USUAL_NODES = 4 };

/* What one machine is taken to manage. */
#define MACHINE_DISK_BYTES GiB(64 << 10)
#define MACHINE_BITS_PER_SECOND 1e10

/* Shares of the bytes requested: what cooperation must save to be worth setting up, and what
 * another placement must save to be chosen over lfcd's default. */
#define WORTH_COOPERATING 0.02
#define WORTH_A_CHANGE 0.005

/* SIZES runs for each placement, and then one of a single cache. The last size is the study's
 * choice, and the first placement `none`. */
struct comparison {
    const struct study *study;
    struct cluster_run *runs;
    size_t placements;
};

static const struct cluster_run *at_chosen_size(const struct comparison *comparison, size_t index)
{
    return &comparison->runs[index * SIZES + SIZES - 1];
}

static uint64_t total_bytes(const struct study *study, size_t size)
{
    return study->choice.cache_bytes >> (SIZES - 1 - size);
}

static struct comparison compare(const struct study *study, const struct units *units,
                                 uint32_t nodes)
{
    struct comparison result = {study,
                                xcalloc(placement_kind_count * SIZES + 1, sizeof *result.runs), 0};
    struct cluster_run single = {.run = sample_plan(&study->sample, study_chosen_cache(study)),
                                 .units = units,
                                 .placement = &placement_kinds[0],
                                 .node_count = 1,
                                 .seed = 1};
    struct error unsuited;

    for (size_t i = 0; i < placement_kind_count; i++) {
        struct cluster_run run = single;

        run.placement = &placement_kinds[i];
        run.node_count = nodes;
        run.run.policy = cluster_policy(run.placement, run.run.policy, &unsuited);
        if (!run.run.policy || run.placement->simulated_only)
            continue;
        for (size_t size = 0; size < SIZES; size++) {
            run.run.cache_bytes = (single.run.cache_bytes >> (SIZES - 1 - size)) / nodes;
            result.runs[result.placements * SIZES + size] = run;
        }
        result.placements++;
    }
    result.runs[result.placements * SIZES] = single;
    cluster_simulate_all(result.runs, result.placements * SIZES + 1);
    return result;
}

/* What a node's run comes to on all of the logs, measured against the page's own cache. */
static struct run in_full(const struct comparison *comparison, const struct cluster_run *run)
{
    struct run full =
        sample_estimate(&run->run, &comparison->runs[comparison->placements * SIZES].run,
                        &comparison->study->choice);

    full.cache_bytes /= run->node_count;
    return full;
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

static void add_layout(struct page *page, const char *name, const struct run *run, uint32_t nodes)
{
    page_cell(page, name);
    page_cell(page, BYTES_TEXT(run->cache_bytes * nodes));
    page_cell(page, BYTES_TEXT(run_saved_bytes(run)));
    page_cell_share(page, run_saved_bytes(run), run->workload.trace->traffic_bytes);
}

/* Returns whether cooperation pays. */
static bool give_verdict(struct page *page, const struct comparison *comparison)
{
    const struct cluster_run *best = best_of(comparison);
    struct run alone = in_full(comparison, at_chosen_size(comparison, 0)),
               peers = in_full(comparison, best);
    bool pays = run_saved_bytes(&peers) - run_saved_bytes(&alone) >=
                WORTH_COOPERATING * (double)alone.bytes;

    page_paragraph(page,
                   "Cooperation would %s, if the same disk were split over %u nodes of %s each and "
                   "the clients dealt out among them.",
                   pays ? "pay" : "not pay", best->node_count, BYTES_TEXT(alone.cache_bytes));
    page_table(page, "Layout|Total disk|Saved|Share of all");
    add_layout(page, "One cache", &comparison->study->choice, 1);
    add_layout(page, "Nodes on their own", &alone, best->node_count);
    add_layout(page, "Nodes as peers", &peers, best->node_count);
    page_table_end(page);
    if (pays) {
        page_paragraph(page,
                       "For such a cluster, give each node these lines instead of those at the "
                       "top, with directory, peer-listen and peer-secret-file: see lfcd.conf(5).");
        show_configuration(page, &peers, best->placement->name);
    }
    return pays;
}

static void plot_misses(struct page *page, const struct comparison *comparison)
{
    struct series *series = xcalloc(comparison->placements, sizeof *series);
    double *values = xcalloc(comparison->placements * SIZES, sizeof *values);
    struct quantity_text texts[SIZES];
    const char *labels[SIZES];

    for (size_t i = 0; i < SIZES; i++) {
        texts[i] = quantity_format((double)total_bytes(comparison->study, i), CHART_BYTES);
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
    page_paragraph(page,
                   "What each placement costs at the largest of those sizes, as shares of the "
                   "reads or of the bytes. A hot miss is for a file that some node once held.");
    page_table(page, "Placement|Policy|From the origin|Hot misses|Read from peers|Forwarded|"
                     "Directory messages a read");
    for (size_t i = 0; i < comparison->placements; i++) {
        const struct cluster_run *run = at_chosen_size(comparison, i);

        page_cell(page, run->placement->name);
        page_cell(page, run->run.policy->name);
        page_cell(page, SHARE_TEXT(run->run.origin_bytes, run->run.bytes));
        page_cell(page, SHARE_TEXT(run->hot_misses, run->reads));
        page_cell(page, SHARE_TEXT(run->peer_bytes, run->run.bytes));
        page_cell(page, SHARE_TEXT(run->forwarded_bytes, run->run.bytes));
        page_cell(page, COUNT_TEXT(ratio(run->to_directory + run->from_directory, run->reads)));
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

/* Returns how many nodes to consider, and says why if the user did not ask. */
static uint32_t choose_nodes(struct page *page, const struct study *study)
{
    double peak = meter_percentile(&study->detail.billing, METER_WITHOUT, 95);

    if (study->questions->nodes)
        return (uint32_t)study->questions->nodes;
    if (cluster_is_configured(&study->replay.config->peering))
        return USUAL_NODES;
    if (confidence_of(study) == CONFIDENCE_NONE ||
        (study->choice.cache_bytes <= MACHINE_DISK_BYTES && peak <= MACHINE_BITS_PER_SECOND))
        return 1;
    page_paragraph(page, "One machine may not do: the cache needs more than %s of disk, or %s.",
                   BYTES_TEXT(MACHINE_DISK_BYTES),
                   quantity_format(MACHINE_BITS_PER_SECOND, CHART_BITS_PER_SECOND).text);
    return USUAL_NODES;
}

void cluster_section(struct page *page, const struct study *study)
{
    const struct workload *workload = &study->sample.workload;
    uint32_t nodes = choose_nodes(page, study);
    struct units units;
    struct error err;

    if (nodes < 2)
        return;
    if (workload->trace->client_count < 2) {
        page_paragraph(page, "The logs do not tell clients apart, so they cannot show whether "
                             "cooperation would pay.");
        return;
    }

    int rc = units_build(&units, workload, 0, &err);
    assert(rc == 0); /* only chunks can be too many */

    struct comparison comparison = compare(study, &units, nodes);
    if (give_verdict(page, &comparison)) {
        plot_misses(page, &comparison);
        tabulate_costs(page, &comparison);
        plot_commonality(page, workload);
        page_paragraph(page, "The placements follow Anderson, Hoover and Li, \"New Algorithms for "
                             "File System Cooperative Caching\", and for lac, Jiang and others.");
    }
    free(comparison.runs);
    units_free(&units);
}
