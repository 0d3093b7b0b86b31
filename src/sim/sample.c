#include "sim/sample.h"

#include "sim/numbering.h"
#include "sim/spool.h"

/* With fewer, single files decide the result. */
enum { MIN_FILES = 4000 };

static bool is_taken(const struct trace *trace, uint32_t file, double rate)
{
    uint32_t content = trace->by_content ? trace->by_content[file] : file;

    return (double)(numbering_pair(content, 0) >> 11) < rate * 0x1p53;
}

static double rate_of_files(const struct run *unlimited, uint64_t max_requests)
{
    const struct workload *workload = &unlimited->workload;
    uint64_t files = 0;

    for (uint32_t file = 0; file < workload->trace->file_count; file++)
        files += workload->trace->sizes[file] >= workload_min_size(workload, file);
    return MAX((double)max_requests / (double)MAX(unlimited->requests, 1),
               MIN_FILES / (double)MAX(files, 1));
}

static int copy_requests(struct sample *sample, const struct workload *workload, double rate,
                         uint64_t max_requests, struct error *err)
{
    struct trace *trace = &sample->trace;
    struct cursor *cursor = cursor_open(workload);
    int rc = 0;

    for (const struct request *request; rc == 0 && (request = cursor_next(cursor));) {
        if (trace->download_count >= max_requests && !request->continues) {
            sample->is_whole = false;
            break;
        }
        if (!is_taken(trace, request->file, rate)) {
            sample->is_whole = false;
            continue;
        }
        trace->request_count++;
        trace->download_count += !request->continues;
        rc = spool_add(trace->spool, request, err);
    }
    cursor_close(cursor);
    return rc < 0 ? -1 : spool_seal(trace->spool, err);
}

int sample_take(struct sample *sample, const struct run *unlimited, enum sampling sampling,
                uint64_t max_requests, struct error *err)
{
    double rate = sampling == SAMPLE_FILES ? rate_of_files(unlimited, max_requests) : 1;

    *sample = (struct sample){unlimited->workload, *unlimited->workload.trace, true, 1};
    sample->workload.trace = &sample->trace;
    sample->trace.spool = spool_create();
    sample->trace.request_count = sample->trace.download_count = 0;
    if (copy_requests(sample, &unlimited->workload, rate, max_requests + max_requests / 4, err) <
        0) {
        sample_free(sample);
        return -1;
    }
    if (!sample->is_whole) {
        struct run run = run_unlimited(&sample->workload);

        run_simulate(&run);
        sample->scale = (double)run.stored_bytes / (double)MAX(unlimited->stored_bytes, 1);
    }
    return 0;
}

void sample_free(struct sample *sample)
{
    if (sample->trace.spool)
        spool_free(sample->trace.spool);
    sample->trace.spool = NULL;
}

struct run sample_plan(const struct sample *sample, struct run run)
{
    run.workload.trace = &sample->trace;
    if (!sample->is_whole)
        run.cache_bytes = (uint64_t)MIN((double)run.cache_bytes * sample->scale, 0x1p62);
    return run;
}

static uint64_t in_proportion(uint64_t value, uint64_t reference, uint64_t exact)
{
    if (reference == exact || reference == 0)
        return reference ? value : exact;
    return (uint64_t)MIN((double)exact * (double)value / (double)reference, 0x1p62);
}

struct run sample_estimate(const struct run *run, const struct run *reference,
                           const struct run *exact)
{
    struct run estimate = *exact;
    uint64_t misses =
        in_proportion(run->requests - run->hits, reference->requests - reference->hits,
                      exact->requests - exact->hits);
    uint64_t missed_bytes =
        in_proportion(run->bytes - run->hit_bytes, reference->bytes - reference->hit_bytes,
                      exact->bytes - exact->hit_bytes);

    estimate.policy = run->policy;
    estimate.hits = exact->requests - MIN(misses, exact->requests);
    estimate.hit_bytes = exact->bytes - MIN(missed_bytes, exact->bytes);
    estimate.origin_bytes =
        in_proportion(run->origin_bytes, reference->origin_bytes, exact->origin_bytes);
    return estimate;
}
