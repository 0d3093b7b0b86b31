#include "sim/report/detail.h"

#include "base/alloc.h"
#include "base/clock.h"

/* Transit is commonly billed by the 95th percentile of five-minute means. */
enum { BILLING_STEP_SECONDS = 300, MAX_BILLING_DAYS = 400 };

void detail_begin(struct detail *detail, const struct run *unlimited, const struct profile *profile)
{
    const struct trace *trace = unlimited->workload.trace;
    int64_t days = (trace->last_us - trace->first_us) / MICROSECONDS / SECONDS_PER_DAY;

    *detail = (struct detail){
        .profile = profile,
        .workload = unlimited->workload,
        .all_bytes = unlimited->bytes,
        .chart = meter_create(trace, period_for_chart(trace)->seconds),
        .files = xcalloc_table((size_t)trace->file_count + 1, sizeof *detail->files),
        .sources = xcalloc(profile->source_count + 1, sizeof *detail->sources),
    };
    if (days >= 1 && days < MAX_BILLING_DAYS)
        detail->billing = meter_create(trace, BILLING_STEP_SECONDS);
}

static void count(struct tally *tally, const struct request *request, uint64_t origin_bytes)
{
    tally->downloads += !request->continues;
    tally->bytes += request->bytes;
    tally->origin_bytes += origin_bytes;
}

void detail_add(void *context, const struct request *request, uint64_t origin_bytes)
{
    struct detail *detail = context;
    const uint32_t *by_content = detail->workload.trace->by_content;
    struct span span = workload_span(&detail->workload, request);
    /* What `static` fetches at the start of a day is not this file's doing. */
    uint64_t own_bytes = MIN(origin_bytes, MAX(request->bytes, span.end - span.start));
    uint64_t quarter = detail->bytes_so_far / howmany(detail->all_bytes, DETAIL_QUARTERS);

    meter_add(&detail->chart, request, origin_bytes);
    meter_add(&detail->billing, request, origin_bytes);
    count(&detail->files[by_content ? by_content[request->file] : request->file], request,
          own_bytes);
    count(&detail->sources[detail->profile->locations[request->location].source], request,
          own_bytes);
    count(&detail->quarters[quarter], request, origin_bytes);
    detail->bytes_so_far += request->bytes;
}

void detail_finish(struct detail *detail)
{
    meter_finish(&detail->chart);
    meter_finish(&detail->billing);
}

void detail_free(struct detail *detail)
{
    meter_free(&detail->chart);
    meter_free(&detail->billing);
    free(detail->files);
    free(detail->sources);
}
