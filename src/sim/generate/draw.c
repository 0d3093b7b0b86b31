/* What the generators share. */
#include <math.h>
#include <stdio.h>

#include "base/alloc.h"
#include "base/search.h"
#include "sim/generate/generate.h"

void generate_row(uint64_t seconds_from_start, uint64_t client, uint64_t file, uint64_t size)
{
    printf("%ju,%ju," SYNTHETIC_PREFIX "%ju,%ju\n",
           (uintmax_t)(SYNTHETIC_START + seconds_from_start), (uintmax_t)client, (uintmax_t)file,
           (uintmax_t)size);
}

/* By Box and Muller's transform. */
double draw_log_normal(struct random *random, double sigma)
{
    double radius = sqrt(-2 * log(1 - random_fraction(random)));

    return exp(sigma * radius * cos(2 * M_PI * random_fraction(random)));
}

double *zipf_sums(uint64_t count, double skew)
{
    double *sums = xcalloc(count, sizeof *sums), sum = 0;

    for (uint64_t i = 0; i < count; i++) {
        sum += pow((double)(i + 1), -skew);
        sums[i] = sum;
    }
    return sums;
}

uint64_t draw_weighted(struct random *random, const double *sums, uint64_t count)
{
    double point = random_fraction(random) * sums[count - 1];

    return search_position(i, count - 1, sums[i] <= point);
}
