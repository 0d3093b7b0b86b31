/* lfcsim replay --group-size and --filter-size. */
#pragma once

#include "sim/replay.h"

struct group_settings {
    struct option_list sizes; /* uint64_t */
    double min_probability;
    uint64_t filter_bytes;
};

static inline bool groups_are_wanted(const struct group_settings *settings)
{
    return settings->sizes.count > 0 || settings->filter_bytes > 0;
}

int groups_check(const struct group_settings *settings, struct error *err);
int groups_replay(const struct replay *replay, const struct group_settings *settings,
                  struct rows *rows, struct error *err);
