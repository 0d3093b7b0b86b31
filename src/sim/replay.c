#include "sim/replay.h"

#include <math.h>
#include <string.h>
#include <time.h>

#include "base/alloc.h"
#include "base/message.h"
#include "base/size.h"
#include "policies/admission.h"
#include "sim/stage.h"

enum { SHARE_UNITS_PER_PERCENT = 1000000, LARGEST_PERCENTAGE = 100000 };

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

static uint64_t cache_size_bytes(struct cache_size size, uint64_t distinct_bytes)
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

void replay_add_policy(struct replay *replay, const struct policy_kind *kind)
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
            replay_add_policy(replay, kinds[i]);
        for (size_t k = 0; !kinds[i] && policy_kind_at(k); k++)
            replay_add_policy(replay, policy_kind_at(k));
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

struct replay replay_of(const struct config *config, const struct trace *trace)
{
    return (struct replay){.config = config,
                           .workload = {trace, config->min_file_bytes, BLOCK_BYTES}};
}

/* A configuration's days begin at an hour of the local time; otherwise at midnight UTC. */
static int64_t day_start_seconds(const struct replay *replay)
{
    time_t start = replay->workload.trace->first_us / MICROSECONDS;
    struct tm local;

    if (!replay->config->file || !localtime_r(&start, &local))
        return 0;
    return (int64_t)replay->config->day_start_hour * 3600 - local.tm_gmtoff;
}

struct run replay_plan(const struct replay *replay, const struct policy_kind *policy,
                       uint64_t cache_bytes)
{
    return (struct run){.workload = replay->workload,
                        .policy = policy,
                        .cache_bytes = cache_bytes,
                        .threshold_bytes = replay->config->threshold_bytes,
                        .day_start_seconds = day_start_seconds(replay)};
}

size_t replay_run_count(const struct replay *replay)
{
    return replay->size_count * replay->policy_count;
}

struct run replay_run(const struct replay *replay, size_t index)
{
    return replay_plan(replay, replay->policies[index % replay->policy_count],
                       replay->cache_sizes[index / replay->policy_count]);
}

/* A configured lfcd is judged as it counts itself: with the small files, which all miss. */
void replay_add_columns(const struct replay *replay, struct rows *rows, const struct run *run)
{
    struct left_out small = replay->config->file ? run->left_out : (struct left_out){0};
    uint64_t requests = run->requests + small.requests, bytes = run->bytes + small.bytes;

    rows_add_text(rows, "policy", run->policy->name);
    rows_add_bytes(rows, "cache_bytes", run->cache_bytes);
    rows_add_count(rows, "requests", requests);
    rows_add_count(rows, "hits", run->hits);
    rows_add_ratio(rows, "hit_ratio", run->hits, requests);
    rows_add_bytes(rows, "bytes", bytes);
    rows_add_bytes(rows, "hit_bytes", run->hit_bytes);
    rows_add_ratio(rows, "byte_hit_ratio", run->hit_bytes, bytes);
    rows_add_bytes(rows, "origin_bytes", run->origin_bytes + small.origin_bytes);
    rows_add_count(rows, "evictions", run->counts.evictions);
    rows_add_count(rows, "replace_attempts", run->counts.replace_attempts);
}

void replay_end_row(struct rows *rows, const struct run *run)
{
    rows_add_signed_bytes(rows, "saved_bytes", (int64_t)run_saved_bytes(run));
    rows_add_share(rows, "saved_ratio", run_saved_share(run));
    rows_end(rows);
}

void replay_warn_if_empty(const struct workload *workload)
{
    struct cursor *cursor = cursor_open(workload);
    bool is_empty = !cursor_next(cursor);

    cursor_close(cursor);
    stage_hide();
    if (workload->trace->request_count == 0)
        message("the logs hold no successful download");
    else if (is_empty)
        message("every file is smaller than %s; try --min-size 0",
                size_format(workload->min_size).text);
}
