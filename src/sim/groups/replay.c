#include "sim/groups/replay.h"

#include "base/alloc.h"
#include "policies/prediction/graph.h"
#include "sim/groups/filter.h"
#include "sim/groups/groups.h"

int groups_check(const struct group_settings *settings, struct error *err)
{
    const uint64_t *sizes = settings->sizes.items;

    for (size_t i = 0; i < settings->sizes.count; i++)
        if (sizes[i] < 1 || sizes[i] > GROUP_MAX_SIZE)
            return error_set(err, "--group-size must be from 1 to %d", GROUP_MAX_SIZE);
    if (settings->min_probability > 1)
        return error_set(err, "--group-probability must be from 0 to 1");
    return 0;
}

int groups_replay(const struct replay *replay, const struct group_settings *settings,
                  struct rows *rows, struct error *err)
{
    const uint64_t *sizes = settings->sizes.items;
    size_t size_count = MAX(settings->sizes.count, 1),
           count = replay_run_count(replay) * size_count;
    struct filtered filtered;

    if (filter_apply(&filtered, &replay->workload, settings->filter_bytes, err) < 0)
        return -1;

    struct group_run *runs = xcalloc(count, sizeof *runs);

    for (size_t i = 0; i < count; i++) {
        runs[i] = (struct group_run){.run = replay_run(replay, i / size_count),
                                     .group_size = sizes ? sizes[i % size_count] : 1,
                                     .min_probability = settings->min_probability};
        runs[i].run.workload = filtered.workload;
    }
    group_simulate_all(runs, count);
    for (size_t i = 0; i < count; i++) {
        replay_add_columns(replay, rows, &runs[i].run);
        rows_add_count(rows, "group_size", runs[i].group_size);
        rows_add_count(rows, "demand_misses", group_demand_misses(&runs[i]));
        rows_add_count(rows, "ahead_files", runs[i].ahead_files);
        rows_add_bytes(rows, "ahead_bytes", runs[i].ahead_bytes);
        rows_add_bytes(rows, "unused_bytes", group_unused_bytes(&runs[i]));
        rows_add_count(rows, "filtered_requests", filtered.absorbed);
        replay_end_row(rows, &runs[i].run);
    }
    free(runs);
    filter_free(&filtered);
    return 0;
}
