#include "sim/cluster/replay.h"

#include <strings.h>

#include "base/alloc.h"
#include "base/size.h"
#include "sim/cluster/cluster.h"
#include "sim/cluster/commonality.h"

enum { MAX_COMMONALITY = 1000000 };

static int parse_placement(const char *text, void *value, struct error *err)
{
    const struct placement_kind **kind = value;

    if (strcasecmp(text, "all") == 0)
        return 0;
    *kind = placement_find(text, true, err);
    return *kind ? 0 : -1;
}

static int parse_nodes(const char *text, void *value, struct error *err)
{
    uint64_t *nodes = value;

    if (!number_parse(text, nodes) || *nodes < 1 || *nodes > CLUSTER_MAX_NODES)
        return error_set(err, "\"%s\" is not a number from 1 to %d", text, CLUSTER_MAX_NODES);
    return 0;
}

const struct option_type option_placement = {sizeof(struct placement_kind *), parse_placement,
                                             NULL};
const struct option_type option_nodes = {sizeof(uint64_t), parse_nodes, NULL};

/* Whether a policy goes with a placement, or for NULL with any. */
static bool go_together(const struct placement_kind *placement, const struct policy_kind *policy,
                        struct error *err)
{
    return !policy || cluster_policy(placement ? placement : &placement_kinds[0], policy, err);
}

int cluster_settings_check(const struct cluster_settings *settings,
                           const struct option_list *policies, struct error *err)
{
    const struct placement_kind *const *placements = settings->placements.items;
    const struct policy_kind *const *kinds = policies->items;

    if (!settings->nodes && (settings->placements.count > 0 || settings->chunk_bytes))
        return error_set(err, "--%s needs --nodes", settings->chunk_bytes ? "chunk" : "placement");
    if (settings->commonality < 1 || settings->commonality > MAX_COMMONALITY)
        return error_set(err, "--commonality must be from 1 to %d", MAX_COMMONALITY);
    for (size_t i = 0; settings->nodes && i < MAX(settings->placements.count, 1); i++)
        for (size_t k = 0; k < policies->count; k++)
            if (!go_together(placements ? placements[i] : NULL, kinds[k], err))
                return -1;
    return 0;
}

struct plan {
    struct cluster_run *runs;
    size_t count, capacity;
};

/* The index of a run like this one, which is added if it is new. */
static size_t plan_run(struct plan *plan, struct cluster_run run)
{
    for (size_t i = 0; i < plan->count; i++)
        if (plan->runs[i].placement == run.placement &&
            plan->runs[i].run.policy == run.run.policy &&
            plan->runs[i].run.cache_bytes == run.run.cache_bytes)
            return i;
    plan->runs = xgrow(plan->runs, &plan->capacity, plan->count + 1, sizeof run);
    plan->runs[plan->count] = run;
    return plan->count++;
}

/* Adds the run under the placement `named`, or for NULL under each that suits its policy. */
static void plan_placements(struct plan *plan, struct cluster_run run,
                            const struct placement_kind *named)
{
    const struct policy_kind *asked = run.run.policy;
    struct error unsuited;

    for (size_t i = 0; i < placement_kind_count; i++) {
        run.placement = &placement_kinds[i];
        run.run.policy = cluster_policy(run.placement, asked, &unsuited);
        if (run.run.policy && (!named || named == run.placement))
            plan_run(plan, run);
    }
}

static size_t plan_baseline(struct plan *plan, struct cluster_run run)
{
    struct error err;

    run.placement = placement_find("d-lru", true, &err);
    return plan_run(plan, run);
}

/* The extra peer reads that each origin read saved has cost; 0 if none was saved. */
static double price_of_saving(const struct cluster_run *run, const struct cluster_run *baseline)
{
    if (cluster_misses(run) >= cluster_misses(baseline))
        return 0;
    return ((double)run->peer_reads - (double)baseline->peer_reads) /
           (double)(cluster_misses(baseline) - cluster_misses(run));
}

static void add_columns(const struct replay *replay, struct rows *rows,
                        const struct cluster_run *run, const struct cluster_run *baseline)
{
    rows_add_text(rows, "placement", run->placement->name);
    rows_add_count(rows, "nodes", run->node_count);
    replay_add_columns(replay, rows, &run->run);
    rows_add_count(rows, "reads", run->reads);
    rows_add_count(rows, "local_reads", run->local_reads);
    rows_add_count(rows, "peer_reads", run->peer_reads);
    rows_add_count(rows, "cold_misses", run->cold_misses);
    rows_add_count(rows, "hot_misses", run->hot_misses);
    rows_add_ratio(rows, "hot_miss_ratio", run->hot_misses, run->reads);
    rows_add_real(rows, "mean_access_ms", cluster_mean_access_ms(run));
    rows_add_count(rows, "busiest_peer_reads", run->busiest_peer_reads);
    rows_add_real(rows, "peer_reads_per_saved", price_of_saving(run, baseline));
    rows_add_bytes(rows, "peer_bytes", run->peer_bytes);
    rows_add_count(rows, "forwards", run->forwards);
    rows_add_bytes(rows, "forwarded_bytes", run->forwarded_bytes);
    rows_add_count(rows, "messages_to_directory", run->to_directory);
    rows_add_count(rows, "messages_from_directory", run->from_directory);
}

int cluster_replay(const struct replay *replay, const struct cluster_settings *settings,
                   struct rows *rows, struct error *err)
{
    const struct placement_kind *const *placements = settings->placements.items;
    struct units units;
    struct plan plan = {0};

    if (units_build(&units, &replay->workload, settings->chunk_bytes, err) < 0)
        return -1;
    for (size_t i = 0; i < replay_run_count(replay); i++) {
        struct cluster_run run = {.run = replay_run(replay, i),
                                  .units = &units,
                                  .node_count = (uint32_t)settings->nodes,
                                  .seed = settings->seed};

        for (size_t k = 0; k < MAX(settings->placements.count, 1); k++)
            plan_placements(&plan, run, placements ? placements[k] : NULL);
    }

    size_t shown = plan.count;
    struct commonality *all =
        commonality_measure(&replay->workload, (uint32_t)settings->commonality);
    const struct commonality *common = &all[settings->commonality - 1];

    for (size_t i = 0; i < shown; i++)
        plan_baseline(&plan, plan.runs[i]);
    cluster_simulate_all(plan.runs, plan.count);
    for (size_t i = 0; i < shown; i++) {
        size_t baseline = plan_baseline(&plan, plan.runs[i]);

        add_columns(replay, rows, &plan.runs[i], &plan.runs[baseline]);
        rows_add_ratio(rows, "common_files", common->files, all->files);
        rows_add_ratio(rows, "common_accesses", common->accesses, all->accesses);
        replay_end_row(rows, &plan.runs[i].run);
    }
    free(all);
    free(plan.runs);
    units_free(&units);
    return 0;
}
