/* Synthetic traces. A generator prints its rows in order of time; the same recipe gives the same
 * rows. Adding one takes a file and a row in generate.c. */
#pragma once

#include <stdbool.h>

#include "base/random.h"

/* Monday 1 January 2001, 00:00 UTC: no real log will be taken for one of these. */
enum { SYNTHETIC_START = 978307200 };

/* Every file's name begins so, which labels the trace whatever tools it passes through. */
#define SYNTHETIC_PREFIX "synthetic-"

struct recipe {
    uint64_t seed;
    uint64_t requests, files, clients; /* at least 1 */
    double skew;
};

typedef void generator(const struct recipe *recipe);

generator generate_blast;
generator generate_campus;
generator generate_zipf;

void generate_row(uint64_t seconds_from_start, uint64_t client, uint64_t file, uint64_t size);

/* Log-normally distributed, with a median of 1. */
double draw_log_normal(struct random *random, double sigma);

/* The running sums of 1 / rank^skew, for draw_weighted(). The caller frees them. */
double *zipf_sums(uint64_t count, double skew);

/* An index below `count`, as likely as its weight, given the running sums of the weights. */
uint64_t draw_weighted(struct random *random, const double *sums, uint64_t count);
