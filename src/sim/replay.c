#include "sim/replay.h"

#include <math.h>
#include <string.h>

#include "base/alloc.h"
#include "base/message.h"
#include "base/size.h"
#include "policies/prediction/graph.h"
#include "sim/cluster/replay.h"
#include "sim/commands.h"
#include "sim/groups/replay.h"

enum { SHARE_UNITS_PER_PERCENT = 1000000, LARGEST_PERCENTAGE = 100000 };

struct settings {
    struct option_list policies;    /* const struct policy_kind *; NULL for all */
    struct option_list cache_sizes; /* struct cache_size */
    uint64_t min_size, threshold, block_size;
    enum rows_format format;
    struct cluster_settings cluster;
    struct group_settings groups;
};

static int parse_policy(const char *text, void *value, struct error *err)
{
    const struct policy_kind **kind = value;

    if (strcasecmp(text, "all") == 0)
        return 0;
    *kind = strcasecmp(text, "default") == 0 ? policy_kind_at(0) : policy_kind_find(text, err);
    return *kind ? 0 : -1;
}

static int parse_cache_size(const char *text, void *value, struct error *err)
{
    struct cache_size *size = value;
    char *end;

    size->is_share = strchr(text, '%');
    if (!size->is_share)
        return size_parse(text, &size->amount, err);

    double percent = strtod(text, &end);
    if (end == text || strcmp(end + strspn(end, " "), "%") != 0 ||
        !(percent >= 0 && percent <= LARGEST_PERCENTAGE))
        return error_set(err, "\"%s\" is not a percentage such as 5%% or 0.5%%", text);
    size->amount = (uint64_t)llround(percent * SHARE_UNITS_PER_PERCENT);
    return 0;
}

const struct option_type option_cache_size = {sizeof(struct cache_size), parse_cache_size, NULL};
const struct option_type option_policy = {sizeof(struct policy_kind *), parse_policy, NULL};

static const struct option_spec specs[] = {
    {.name = "policy",
     .argument = "A,B|all",
     .type = &option_policy,
     .offset = offsetof(struct settings, policies),
     .repeats = true,
     .splits = true,
     .help = "Eviction policies, as in lfcsim(1); \"default\" is that of lfcd. Without this: that "
             "one, or lru for --nodes."},
    CACHE_SIZE_OPTION(struct settings, "1%,5%,20%",
                      "Sizes such as 500G, or percentages of the distinct bytes."),
    MIN_SIZE_OPTION(struct settings),
    THRESHOLD_OPTION(struct settings),
    {.name = "block-size",
     .argument = "SIZE",
     .type = &option_size,
     .offset = offsetof(struct settings, block_size),
     .initial = "0",
     .help = "Round ranges outwards to blocks, as lfcd does to 64K."},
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
     .initial = GROUP_MIN_PROBABILITY,
     .help = "How likely a file must be to join a group."},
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

uint64_t cache_size_bytes(struct cache_size size, uint64_t distinct_bytes)
{
    if (!size.is_share)
        return size.amount;

    /* In parts, so as to be exact without overflow. */
    const uint64_t whole = 100 * (uint64_t)SHARE_UNITS_PER_PERCENT;
    uint64_t bytes;
    if (__builtin_mul_overflow(distinct_bytes / whole, size.amount, &bytes) || bytes > INT64_MAX)
        return INT64_MAX;
    return bytes + distinct_bytes % whole * size.amount / whole;
}

static void add_policy(struct replay *replay, const struct policy_kind *kind)
{
    replay->policies =
        xreallocarray(replay->policies, replay->policy_count + 1, sizeof *replay->policies);
    replay->policies[replay->policy_count++] = kind;
}

void replay_choose_policies(struct replay *replay, const struct option_list *named)
{
    const struct policy_kind *const *kinds = named->items;

    for (size_t i = 0; i < named->count; i++) {
        if (kinds[i])
            add_policy(replay, kinds[i]);
        for (size_t k = 0; !kinds[i] && policy_kind_at(k); k++)
            add_policy(replay, policy_kind_at(k));
    }
}

void replay_choose_sizes(struct replay *replay, const struct option_list *named)
{
    const struct cache_size *sizes = named->items;
    uint64_t distinct_bytes = 0;

    replay->size_count = named->count;
    replay->cache_sizes = xcalloc(named->count, sizeof *replay->cache_sizes);
    for (size_t i = 0; i < named->count; i++) {
        if (sizes[i].is_share && !distinct_bytes)
            distinct_bytes = workload_distinct_bytes(&replay->workload);
        replay->cache_sizes[i] = cache_size_bytes(sizes[i], distinct_bytes);
    }
}

void replay_add_columns(struct rows *rows, const struct run *run)
{
    rows_add_text(rows, "policy", run->policy->name);
    rows_add_bytes(rows, "cache_bytes", run->cache_bytes);
    rows_add_count(rows, "requests", run->requests);
    rows_add_count(rows, "hits", run->hits);
    rows_add_ratio(rows, "hit_ratio", run->hits, run->requests);
    rows_add_bytes(rows, "bytes", run->bytes);
    rows_add_bytes(rows, "hit_bytes", run->hit_bytes);
    rows_add_ratio(rows, "byte_hit_ratio", run->hit_bytes, run->bytes);
    rows_add_bytes(rows, "origin_bytes", run->origin_bytes);
    rows_add_count(rows, "evictions", run->counts.evictions);
    rows_add_count(rows, "replace_attempts", run->counts.replace_attempts);
}

size_t replay_run_count(const struct replay *replay)
{
    return replay->size_count * replay->policy_count;
}

struct run replay_run(const struct replay *replay, size_t index)
{
    return (struct run){.workload = replay->workload,
                        .policy = replay->policies[index % replay->policy_count],
                        .cache_bytes = replay->cache_sizes[index / replay->policy_count],
                        .threshold_bytes = replay->threshold_bytes};
}

static void replay_single_caches(const struct replay *replay, struct rows *rows)
{
    size_t count = replay_run_count(replay);
    struct run *runs = xcalloc(count, sizeof *runs);

    for (size_t i = 0; i < count; i++)
        runs[i] = replay_run(replay, i);
    run_simulate_all(runs, count);
    for (size_t i = 0; i < count; i++) {
        replay_add_columns(rows, &runs[i]);
        rows_end(rows);
    }
    free(runs);
}

void replay_warn_if_empty(const struct workload *workload)
{
    struct cursor *cursor = cursor_open(workload);

    if (workload->trace->request_count == 0)
        message("the logs hold no successful download");
    else if (!cursor_next(cursor))
        message("every file is smaller than %s; try --min-size 0",
                size_format(workload->min_size).text);
    cursor_close(cursor);
}

static int replay_logs(const struct settings *settings, const struct option_list *logs,
                       struct error *err)
{
    struct trace *trace = trace_load(logs->items, logs->count, NULL, err);

    if (!trace)
        return EXIT_FAILURE;

    struct replay replay = {.workload = trace_workload(trace, settings->min_size),
                            .threshold_bytes = settings->threshold};
    struct rows rows = {0};
    int rc = 0;

    replay.workload.block_bytes = MIN(settings->block_size, LOG_LARGEST_BYTES);
    replay_warn_if_empty(&replay.workload);
    replay_choose_policies(&replay, &settings->policies);
    replay_choose_sizes(&replay, &settings->cache_sizes);
    if (replay.policy_count == 0)
        add_policy(&replay, settings->cluster.nodes ? policy_named("lru") : policy_kind_at(0));
    if (settings->cluster.nodes)
        rc = cluster_replay(&replay, &settings->cluster, &rows, err);
    else if (groups_are_wanted(&settings->groups))
        rc = groups_replay(&replay, &settings->groups, &rows, err);
    else
        replay_single_caches(&replay, &rows);
    if (rc == 0)
        rows_print(&rows, settings->format, stdout);
    rows_free(&rows);
    free(replay.policies);
    free(replay.cache_sizes);
    trace_free(trace);
    return rc < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int check(const struct settings *settings, struct error *err)
{
    if (settings->cluster.nodes && groups_are_wanted(&settings->groups))
        return error_set(err, "--group-size and --filter-size are for one cache, not for --nodes");
    if (cluster_check(&settings->cluster, &settings->policies, err) < 0)
        return -1;
    return groups_check(&settings->groups, err);
}

int replay_command(int argc, char **argv, struct error *err)
{
    struct settings settings = {0};
    struct option_list logs = {0};
    int status =
        command_parse(&options, &settings, argc, argv, &logs, err) < 0 || check(&settings, err) < 0
            ? EXIT_USAGE
            : replay_logs(&settings, &logs, err);

    options_free(&options, &settings);
    free(logs.items);
    return status;
}
