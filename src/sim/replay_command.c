/* lfcsim replay. */
#include "base/alloc.h"
#include "base/message.h"
#include "policies/admission.h"
#include "policies/prediction/graph.h"
#include "sim/cluster/replay.h"
#include "sim/commands.h"
#include "sim/further.h"
#include "sim/groups/replay.h"
#include "sim/load.h"
#include "sim/stage.h"

#define USUAL_SIZES "1%,5%,20%"

/* How much of the progress bar goes to reading. */
#define READING_SHARE 0.3

struct settings {
    struct model_settings model;
    struct option_list policies;    /* const struct policy_kind *; NULL for all */
    struct option_list cache_sizes; /* struct cache_size */
    uint64_t block_size;
    enum rows_format format;
    struct cluster_settings cluster;
    struct group_settings groups;
};

static const struct option_spec specs[] = {
    CONFIG_OPTION(struct settings),
    {.name = "policy",
     .argument = "A,B|all",
     .type = &option_policy,
     .offset = offsetof(struct settings, policies),
     .repeats = true,
     .splits = true,
     .help = "Eviction policies, as in lfcsim(1); \"default\" is that of lfcd. Without this: that "
             "one, or lru for --nodes."},
    CACHE_SIZE_OPTION(struct settings, cache_sizes,
                      "Sizes such as 500G, or percentages of the distinct bytes. Without this: "
                      "that of --config, or " USUAL_SIZES "."),
    MIN_SIZE_OPTION(struct settings),
    THRESHOLD_OPTION(struct settings),
    RULES_OPTION(struct settings),
    DATE_ORDER_OPTION(struct settings),
    {.name = "block-size",
     .argument = "SIZE",
     .type = &option_size,
     .offset = offsetof(struct settings, block_size),
     .help = "Round ranges outwards to blocks; 0 for exact bytes. Without this: as lfcd, 64K."},
    FORMAT_OPTION(struct settings),
    {.name = "nodes",
     .argument = "N",
     .type = &option_nodes,
     .offset = offsetof(struct settings, cluster.nodes),
     .help = "Simulate a cluster, with --cache-size at each node."},
    {.name = "placement",
     .argument = "A,B|all",
     .type = &option_placement,
     .offset = offsetof(struct settings, cluster.placements),
     .repeats = true,
     .splits = true,
     .help = "How the nodes cooperate, as in lfcsim(1). Without this: all."},
    {.name = "chunk",
     .argument = "SIZE",
     .type = &option_size,
     .offset = offsetof(struct settings, cluster.chunk_bytes),
     .help = "Let the nodes keep and exchange chunks instead of files."},
    {.name = "seed",
     .argument = "N",
     .type = &option_number,
     .offset = offsetof(struct settings, cluster.seed),
     .initial = "1",
     .help = "For the nodes' random choices."},
    {.name = "commonality",
     .argument = "K",
     .type = &option_number,
     .offset = offsetof(struct settings, cluster.commonality),
     .initial = "2",
     .help = "A file counts as common if this many clients use it."},
    {.name = "group-size",
     .argument = "N,M",
     .type = &option_number,
     .offset = offsetof(struct settings, groups.sizes),
     .repeats = true,
     .splits = true,
     .help = "On a miss, fetch groups of this many files; 1 is off."},
    {.name = "group-probability",
     .argument = "P",
     .type = &option_real,
     .offset = offsetof(struct settings, groups.min_probability),
     .help =
         "How likely a file must be to join a group. Without this: as lfcd, " GROUP_MIN_PROBABILITY
         "."},
    {.name = "filter-size",
     .argument = "SIZE",
     .type = &option_size,
     .offset = offsetof(struct settings, groups.filter_bytes),
     .help = "Put an LRU cache of this size at each client."},
};

static const struct option_table options = {
    .usage = "lfcsim replay [OPTION]... LOG...",
    .summary = "Replays the logs' downloads through a cache of each policy and size.",
    .specs = specs,
    .count = ARRAY_LENGTH(specs),
};

static void replay_single_caches(const struct replay *replay, struct rows *rows)
{
    size_t count = replay_run_count(replay);
    struct run *runs = xcalloc(count, sizeof *runs);

    for (size_t i = 0; i < count; i++)
        runs[i] = replay_run(replay, i);
    run_simulate_all(runs, count);
    for (size_t i = 0; i < count; i++) {
        replay_add_columns(replay, rows, &runs[i]);
        replay_end_row(rows, &runs[i]);
    }
    free(runs);
}

static void suggest_rules(const struct replay *replay, const struct profile *profile)
{
    struct further_rules further;

    further_rules_find(&further, &replay->workload, profile, replay->config->rules);
    if (further.text.length) {
        struct run runs[] = {run_unlimited(&replay->workload), run_unlimited(&further.workload)};

        run_simulate_all(runs, ARRAY_LENGTH(runs));
        stage_hide();
        message("the rows are for lfcd as configured, where an unlimited cache saves %.1f%%; with "
                "these further rules (save them, and pass --rules FILE) it would save %.1f%%:",
                100 * run_saved_share(&runs[0]), 100 * run_saved_share(&runs[1]));
        fprintf(stderr, "\n%s", further.text.data);
    }
    further_rules_free(&further);
}

/* Whatever the flags leave open is as configured. */
static void choose_runs(struct replay *replay, struct settings *settings)
{
    const struct config *config = replay->config;
    struct option_reader reader = {.table = &options, .settings = settings};
    struct error err;

    if (settings->cache_sizes.count == 0) {
        char *sizes =
            config->file ? xasprintf("%ju", (uintmax_t)config->cache_bytes) : xstrdup(USUAL_SIZES);

        options_set(&reader, "cache-size", sizes, &err);
        free(sizes);
    }
    if (settings->groups.sizes.count == 0 && config->group_size > 1 && !settings->cluster.nodes)
        settings->groups.sizes =
            (struct option_list){xmemdup(&config->group_size, sizeof config->group_size), 1};
    if (settings->groups.min_probability < 0)
        settings->groups.min_probability = config->group_probability;
    replay->workload.block_bytes = MIN(settings->block_size, LOG_LARGEST_BYTES);
    replay_choose_sizes(replay, &settings->cache_sizes);
    replay_choose_policies(replay, &settings->policies);
    if (replay->policy_count == 0)
        replay_add_policy(
            replay,
            policy_named(settings->cluster.nodes && !config->file ? "lru" : config->policy));
}

static int replay_trace(struct replay *replay, struct settings *settings, struct error *err)
{
    struct rows rows = {0};
    int rc = 0;

    replay_warn_if_empty(&replay->workload);
    choose_runs(replay, settings);
    stage_begin("Replaying", 1, replay_run_count(replay) * replay->workload.trace->request_count);
    if (settings->cluster.nodes)
        rc = cluster_replay(replay, &settings->cluster, &rows, err);
    else if (groups_are_wanted(&settings->groups))
        rc = groups_replay(replay, &settings->groups, &rows, err);
    else
        replay_single_caches(replay, &rows);
    stage_hide();
    if (rc == 0)
        rows_print(&rows, settings->format, stdout);
    fflush(stdout);
    rows_free(&rows);
    free(replay->policies);
    free(replay->cache_sizes);
    return rc;
}

static int replay_logs(struct settings *settings, const struct option_list *logs, struct error *err)
{
    struct config *config = model_load(&settings->model, err);
    struct profile profile = {0};
    struct loading loading = {logs, config, settings->model.date_order, &profile, READING_SHARE};
    struct trace *trace = config ? trace_load(&loading, err) : NULL;
    int rc = -1;

    if (trace) {
        struct replay replay = replay_of(config, trace);

        rc = replay_trace(&replay, settings, err);
        if (rc == 0)
            suggest_rules(&replay, &profile);
    }
    trace_free(trace);
    profile_free(&profile);
    config_release(&config);
    return rc < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int check(const struct settings *settings, struct error *err)
{
    if (settings->cluster.nodes && groups_are_wanted(&settings->groups))
        return error_set(err, "--group-size and --filter-size are for one cache, not for --nodes");
    if (cluster_settings_check(&settings->cluster, &settings->policies, err) < 0)
        return -1;
    return groups_check(&settings->groups, err);
}

int replay_command(int argc, char **argv, struct error *err)
{
    struct settings settings = {
        .model = MODEL_SETTINGS, .block_size = BLOCK_BYTES, .groups.min_probability = -1};
    struct option_list logs = {0};
    int status =
        command_parse(&options, &settings, argc, argv, &logs, err) < 0 || check(&settings, err) < 0
            ? EXIT_USAGE
            : replay_logs(&settings, &logs, err);

    options_free(&options, &settings);
    free(logs.items);
    return status;
}
