/* The simulations behind the report, and the choice of a cache that follows from them. Whatever the
 * report recommends has been simulated on all of the logs; only comparisons rest on a sample. */
#pragma once

#include "sim/further.h"
#include "sim/replay.h"
#include "sim/report/detail.h"
#include "sim/sample.h"

/* The size to choose is the least that gives this share of an unlimited cache's saving. */
#define STUDY_ENOUGH 0.95

/* The comparisons of a longer log rest on a sample of about this many downloads. */
enum { STUDY_SAMPLE_REQUESTS = 200000 };

/* What the user asked for. */
struct questions {
    struct option_list policies;    /* of option_policy */
    struct option_list cache_sizes; /* of option_cache_size */
    uint64_t nodes;                 /* 0 if not given */
};

/* Must stay in place once it is conducted. */
struct study {
    const struct option_list *logs;
    const struct questions *questions;
    const struct profile *profile;
    struct replay replay; /* sizes rise */

    struct run *runs; /* see study_run() */
    struct run unlimited;
    struct run advice; /* the least size that is enough, under the best policy */
    struct run choice; /* the page's subject: that, or the configured cache */
    bool is_as_configured;
    bool is_sampled;      /* the rows of some policies are estimates */
    struct detail detail; /* of the choice */
    struct sample sample;

    struct further_rules further;
    struct run further_unlimited, further_choice; /* only if there are such rules */
};

/* Needs the members down to `replay`, which has no policies or sizes yet. */
int study_conduct(struct study *study, struct error *err);
void study_free(struct study *study);

/* A run of the chosen policy and size, yet to be simulated. */
struct run study_chosen_cache(const struct study *study);

bool study_is_enough(const struct study *study, const struct run *run);

static inline const struct run *study_run(const struct study *study, size_t policy, size_t size)
{
    return &study->runs[policy * study->replay.size_count + size];
}
