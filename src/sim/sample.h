/* A part of a workload that is small enough to be replayed many times. Taking every request for
 * some of the files, and shrinking the cache to match, follows Waldspurger, Park, Garthwaite and
 * Ahmad, "Efficient MRC Construction with SHARDS". */
#pragma once

#include "sim/run.h"

/* Must stay in place while its workload is in use. */
struct sample {
    struct workload workload;
    struct trace trace; /* the original, but for its requests */
    bool is_whole;
    double scale; /* what an unlimited cache holds of it, as a share of the whole */
};

enum sampling {
    SAMPLE_FILES, /* and the earliest of their requests, if the files are few */
    SAMPLE_START, /* which keeps the order in which clients ask for files */
};

/* Takes about `max_requests` of the workload that `unlimited` has served. */
int sample_take(struct sample *sample, const struct run *unlimited, enum sampling sampling,
                uint64_t max_requests, struct error *err);
void sample_free(struct sample *sample);

/* A run that is planned for the whole workload, moved to the sample. */
struct run sample_plan(const struct sample *sample, struct run run);

/* What `run` would have come to on the whole workload, given that `reference` came to `exact`: the
 * sample is trusted only for the ratio of their misses. Its plan is that of `exact`, but for the
 * policy. */
struct run sample_estimate(const struct run *run, const struct run *reference,
                           const struct run *exact);
