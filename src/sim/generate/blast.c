/* The Blast workload of Anderson, Hoover and Li: clients take turns at reading files picked
 * uniformly. The paper gives the sizes' sum and extremes; between those they are log-normal. */
#include "base/macros.h"
#include "sim/generate/generate.h"

enum { CLIENTS = 100, READS_PER_CLIENT = 100, FILES = 382, SMALLEST_BYTES = 259 };

#define LARGEST_BYTES MiB(187)
#define ALL_BYTES MiB(7714)

#define SIGMA 1.4
#define MAX_WEIGHT 16 /* about eight times the mean, as the largest file is nine */

/* The first two files are the extremes. The others share what is left, each in its turn. */
static void draw_sizes(struct random *random, uint64_t sizes[FILES])
{
    uint64_t left = ALL_BYTES - SMALLEST_BYTES - LARGEST_BYTES;
    double weights[FILES], weight_left = 0;

    sizes[0] = SMALLEST_BYTES;
    sizes[1] = LARGEST_BYTES;
    for (size_t i = 2; i < FILES; i++) {
        do
            weights[i] = draw_log_normal(random, SIGMA);
        while (weights[i] > MAX_WEIGHT);
        weight_left += weights[i];
    }
    for (size_t i = 2; i < FILES; i++) {
        sizes[i] = i + 1 < FILES ? (uint64_t)((double)left * weights[i] / weight_left) : left;
        sizes[i] = MIN(sizes[i], LARGEST_BYTES);
        left -= sizes[i];
        weight_left -= weights[i];
    }
}

void generate_blast(const struct recipe *recipe)
{
    struct random random = {recipe->seed};
    uint64_t sizes[FILES];

    draw_sizes(&random, sizes);
    for (uint64_t turn = 0; turn < (uint64_t)CLIENTS * READS_PER_CLIENT; turn++) {
        uint64_t file = random_below(&random, FILES);

        generate_row(turn, 1 + turn % CLIENTS, 1 + file, sizes[file]);
    }
}
