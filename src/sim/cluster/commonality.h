/* How much of a workload its clients have in common (Anderson, Hoover and Li). */
#pragma once

#include "sim/trace.h"

struct commonality {
    uint64_t files, accesses;
};

/* Element k - 1 counts the files that at least k clients use, and the accesses to them, for k from
 * 1 to `max_clients`. The caller frees it. */
struct commonality *commonality_measure(const struct workload *workload, uint32_t max_clients);
