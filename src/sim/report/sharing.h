/* What lfcd would make of the logs' URLs under some rules, and which further rules would help. */
#pragma once

#include "rules/advice.h"
#include "sim/report/census.h"

/* The arrays are by location, as in a workload. Each is NULL where it would change nothing. */
struct sharing {
    uint32_t *keys, *aliases;
    uint64_t *min_sizes;
    uint32_t ruled_locations;

    struct advice *advice;
    size_t advice_count;
    uint64_t advised_bytes; /* what all the advice would have saved */
};

struct sharing sharing_work_out(const struct trace *trace, const struct census *census,
                                const struct rules *rules, uint64_t min_size);
void sharing_free(struct sharing *sharing);
