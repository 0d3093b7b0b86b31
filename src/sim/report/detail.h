/* One run's results by time, by file and by source. */
#pragma once

#include "sim/profile.h"
#include "sim/report/meter.h"
#include "sim/run.h"

enum { DETAIL_QUARTERS = 4 };

struct tally {
    uint64_t downloads, bytes, origin_bytes;
};

struct detail {
    const struct profile *profile;
    struct workload workload;
    uint64_t all_bytes, bytes_so_far;
    struct meter chart, billing;            /* the second only for a day or more */
    struct tally *files, *sources;          /* files with equal content count as the first */
    struct tally quarters[DETAIL_QUARTERS]; /* of the bytes, in order of time */
};

/* For the workload that `unlimited` has served. */
void detail_begin(struct detail *detail, const struct run *unlimited,
                  const struct profile *profile);
/* For a run's `served`, with the detail as its context. */
void detail_add(void *context, const struct request *request, uint64_t origin_bytes);
void detail_finish(struct detail *detail);
void detail_free(struct detail *detail);

static inline double tally_saved_bytes(const struct tally *tally)
{
    return (double)tally->bytes - (double)tally->origin_bytes;
}
