#include "sim/run.h"

#include <assert.h>

#include "base/alloc.h"
#include "sim/cache.h"
#include "sim/parallel.h"

enum { PREFETCH_DISTANCE = 16 };

/* For each request, how many requests later its file is wanted again; 0 for never, or for more than
 * 32 bits can tell. */
static uint32_t *foresee(const struct workload *workload)
{
    uint32_t *gaps = xcalloc(workload->trace->request_count + 1, sizeof *gaps);
    uint64_t *latest = xcalloc((size_t)workload->trace->file_count + 1, sizeof *latest);
    struct cursor *cursor = cursor_open(workload);
    const struct request *request;

    for (uint64_t number = 1; (request = cursor_next(cursor)); number++) {
        uint64_t before = latest[request->file];

        if (before && number - before <= UINT32_MAX)
            gaps[before] = (uint32_t)(number - before);
        latest[request->file] = number;
    }
    cursor_close(cursor);
    free(latest);
    return gaps;
}

/* With a million files nearly all of a run's time is waiting for memory, unless it is asked early.
 */
static void prefetch(const struct cache *cache, const struct cursor *cursor)
{
    const struct request *far = cursor_peek(cursor, PREFETCH_DISTANCE);
    const struct request *near = cursor_peek(cursor, PREFETCH_DISTANCE / 2);

    if (far)
        cache_expect_far(cache, far);
    if (near)
        cache_expect_near(cache, near);
}

void run_count(struct run *run, const struct request *request, uint64_t hit_bytes)
{
    bool is_hit = hit_bytes == request->bytes;

    if (request->continues) {
        is_hit &= run->was_hit;
        run->hits -= run->was_hit;
    }
    run->was_hit = is_hit;
    run->requests += !request->continues;
    run->hits += is_hit;
    run->bytes += request->bytes;
    run->hit_bytes += hit_bytes;
    run->uncacheable_bytes += request->uncacheable ? request->bytes : 0;
}

struct run run_unlimited(const struct workload *workload)
{
    return (struct run){
        .workload = *workload, .policy = policy_named("fifo"), .cache_bytes = INT64_MAX};
}

void run_simulate(struct run *run)
{
    uint32_t *gaps = run->policy->needs_next_use ? foresee(&run->workload) : NULL;
    struct cursor *cursor = cursor_open(&run->workload);
    struct cache *cache = cache_open(run);
    const struct request *request;

    for (uint64_t number = 1; (request = cursor_next(cursor)); number++) {
        uint64_t fetched = run->origin_bytes;

        prefetch(cache, cursor);
        cache_advance(cache, request);
        if (run->arriving)
            run->arriving(run->context, cache, request);

        struct cost cost =
            cache_serve(cache, request, gaps && gaps[number] ? number + gaps[number] : 0);
        run_count(run, request, cost.hit_bytes);
        run->origin_bytes += cost.origin_bytes;
        if (run->served)
            run->served(run->context, request, run->origin_bytes - fetched);
    }
    cache_close(cache);
    run->left_out = cursor_close(cursor);
    free(gaps);
}

/* Neighbouring runs share cache lines, so each works on a copy. */
static void simulate_one(void *context, size_t index)
{
    struct run *runs = context, run = runs[index];

    run_simulate(&run);
    runs[index] = run;
}

void run_simulate_all(struct run *runs, size_t count)
{
    parallel_for(count, simulate_one, runs);
}

uint64_t workload_distinct_bytes(const struct workload *workload)
{
    const struct trace *trace = workload->trace;
    uint64_t bytes = 0;

    if (trace->has_ranges || trace->min_sizes || trace->by_content || trace->first_versions) {
        struct run run = run_unlimited(workload);

        run_simulate(&run);
        return run.stored_bytes;
    }
    for (uint32_t file = 0; file < trace->file_count; file++)
        if (trace->sizes[file] >= workload->min_size)
            bytes += trace->sizes[file];
    return bytes;
}

const struct policy_kind *policy_named(const char *name)
{
    struct error err;
    const struct policy_kind *kind = policy_kind_find(name, &err);

    assert(kind);
    return kind;
}
