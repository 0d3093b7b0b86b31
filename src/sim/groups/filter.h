/* Clients with caches of their own, which absorb the repeats before a shared cache sees them. */
#pragma once

#include "sim/trace.h"

/* Must stay in place while its workload is in use. */
struct filtered {
    struct workload workload; /* the requests that get through */
    uint64_t absorbed;
    struct trace trace; /* the original, but for its spool */
};

/* Gives each client an LRU cache of whole files, of `filter_bytes`; none if that is 0. */
int filter_apply(struct filtered *filtered, const struct workload *workload, uint64_t filter_bytes,
                 struct error *err);
void filter_free(struct filtered *filtered);
