/* Rules that the configuration lacks and the logs speak for: where content hashes show hosts with
 * the same files, and where lancache shared files among the hosts of a service. */
#pragma once

#include "sim/profile.h"
#include "sim/run.h"

/* Must stay in place while its workload is in use. */
struct further_rules {
    struct buffer text;       /* a rule file; empty if no rule would save anything */
    struct workload workload; /* as it would be under those rules */
    struct trace trace;       /* the original, but for `joined`, `sizes` and `min_sizes` */
};

void further_rules_find(struct further_rules *further, const struct workload *workload,
                        const struct profile *profile, const struct rules *rules);
void further_rules_free(struct further_rules *further);
