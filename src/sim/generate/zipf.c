#include <stdio.h>

#include "base/alloc.h"
#include "sim/generate/generate.h"

enum { REQUESTS_PER_SECOND = 10 };

/* At least 1 MiB, with a median of 2. It follows from the file's number, so needs no memory. */
static uint64_t size_of(uint64_t file, uint64_t salt)
{
    struct random random = {file ^ salt};

    return MiB(1) + (uint64_t)((double)MiB(1) * draw_log_normal(&random, 1.5));
}

void generate_zipf(const struct recipe *recipe)
{
    struct random random = {recipe->seed};
    double *sums = zipf_sums(recipe->files, recipe->skew);
    uint64_t salt = random_next(&random);

    for (uint64_t i = 0; i < recipe->requests && !ferror(stdout); i++) {
        uint64_t file = 1 + draw_weighted(&random, sums, recipe->files);

        generate_row(i / REQUESTS_PER_SECOND, 1 + random_below(&random, recipe->clients), file,
                     size_of(file, salt));
    }
    free(sums);
}
