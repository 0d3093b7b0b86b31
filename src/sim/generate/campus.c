/* A stand-in for the trace of Whitehead, Lung, Tapela and Sivarajah, which is not public. Its
 * totals are theirs, exactly, with a GB of 2^30 bytes. Popularity, the spread of sizes, clients
 * and timing are assumptions, so it is no evidence about policies. */
#include <math.h>

#include "base/alloc.h"
#include "sim/generate/generate.h"

enum { REQUESTS = 130866, FILES = 62530, DAYS = 10 };
#define REQUESTED_BYTES (GiB(38081) / 100)
#define DISTINCT_BYTES (GiB(20586) / 100)

enum { CLIENTS = 4000, HOURS_PER_DAY = 24, HOURS = DAYS * HOURS_PER_DAY, HOUR = 3600 };
#define POPULARITY_SKEW 0.9
#define SIZE_SIGMA 1.5
/* A file is in demand for some days from its first request. */
#define MEAN_HOURS_TO_A_REPEAT 30.0

struct file {
    uint64_t requests, size;
};

struct arrival {
    uint64_t second, file;
};

/* Sizes the repeated files so that their repeats come to `bytes`, or else the other files so that
 * they do. None is under 1 MiB. Returns the bytes that rounding left over. */
static uint64_t spread_bytes(struct file *files, struct random *random, bool per_repeat,
                             uint64_t bytes)
{
    double *draws = xcalloc(FILES, sizeof *draws), total = 0;

    for (size_t i = 0; i < FILES; i++) {
        uint64_t weight = per_repeat ? files[i].requests - 1 : files[i].requests == 1;

        /* Narrower where one file weighs so much that its draw would set the others' scale. */
        draws[i] = weight ? draw_log_normal(random, weight > 100 ? 0.5 : SIZE_SIGMA) : 0;
        total += draws[i] * (double)weight;
        bytes -= MiB(weight);
    }

    double scale = (double)bytes / total;
    for (size_t i = 0; i < FILES; i++) {
        uint64_t extra = (uint64_t)(draws[i] * scale);

        if (draws[i] > 0) {
            files[i].size = MiB(1) + extra;
            bytes -= extra * (per_repeat ? files[i].requests - 1 : 1);
        }
    }
    free(draws);
    return bytes;
}

static struct file *find_with_requests(struct file *files, uint64_t requests)
{
    while (files->requests != requests)
        files++;
    return files;
}

/* The repeated files make up the repeated bytes, and the others the rest of the distinct bytes. */
static struct file *make_files(struct random *random)
{
    struct file *files = xcalloc(FILES, sizeof *files);
    double *sums = zipf_sums(FILES, POPULARITY_SKEW);
    uint64_t repeated_files_bytes = 0;

    for (size_t i = 0; i < FILES; i++)
        files[i].requests = 1;
    for (size_t i = FILES; i < REQUESTS; i++)
        files[draw_weighted(random, sums, FILES)].requests++;
    free(sums);

    uint64_t rest = spread_bytes(files, random, true, REQUESTED_BYTES - DISTINCT_BYTES);
    find_with_requests(files, 2)->size += rest;
    for (size_t i = 0; i < FILES; i++)
        repeated_files_bytes += files[i].size;
    rest = spread_bytes(files, random, false, DISTINCT_BYTES - repeated_files_bytes);
    find_with_requests(files, 1)->size += rest;
    return files;
}

/* Whether to keep a request at this time: demand peaks at 15:00, and falls at the weekend. */
static bool is_awake(struct random *random, double hour)
{
    double activity = 0.55 + 0.45 * cos(2 * M_PI * (hour - 15) / HOURS_PER_DAY);
    bool weekend = (int)(hour / HOURS_PER_DAY) % 7 >= 5;

    return random_fraction(random) < activity * (weekend ? 0.5 : 1);
}

/* Past the last day time wraps round, which stands for files from before the first. */
static double draw_hour(struct random *random, double first_hour)
{
    for (;;) {
        double fraction = random_fraction(random);
        double hour = first_hour < 0
                          ? fraction * HOURS
                          : fmod(first_hour - MEAN_HOURS_TO_A_REPEAT * log(1 - fraction), HOURS);

        if (is_awake(random, hour))
            return hour;
    }
}

static int by_time(const void *left, const void *right)
{
    const struct arrival *a = left, *b = right;

    return a->second != b->second ? COMPARE(a->second, b->second) : COMPARE(a->file, b->file);
}

void generate_campus(const struct recipe *recipe)
{
    struct random random = {recipe->seed};
    struct file *files = make_files(&random);
    struct arrival *arrivals = xcalloc(REQUESTS, sizeof *arrivals), *next = arrivals;

    for (size_t file = 0; file < FILES; file++) {
        double first_hour = draw_hour(&random, -1);

        for (uint64_t i = 0; i < files[file].requests; i++) {
            double hour = i ? draw_hour(&random, first_hour) : first_hour;

            *next++ = (struct arrival){(uint64_t)(hour * HOUR), file};
        }
    }
    qsort(arrivals, REQUESTS, sizeof *arrivals, by_time);
    for (next = arrivals; next < arrivals + REQUESTS; next++)
        generate_row(next->second, 1 + random_below(&random, CLIENTS), 1 + next->file,
                     files[next->file].size);
    free(arrivals);
    free(files);
}
