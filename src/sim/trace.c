#include "sim/trace.h"

#include "base/alloc.h"
#include "sim/spool.h"
#include "sim/stage.h"

enum { BATCH_REQUESTS = 512 };

struct cursor {
    struct workload workload;
    struct spool_reader *reader;
    struct left_out left_out;
    size_t next, count;
    struct request batch[BATCH_REQUESTS];
};

void trace_free(struct trace *trace)
{
    if (!trace)
        return;
    spool_free(trace->spool);
    free(trace->sizes);
    free(trace->min_sizes);
    free(trace->policy_keys);
    free(trace->by_content);
    free(trace->first_versions);
    free(trace->client_numbers);
    free(trace);
}

struct span workload_span(const struct workload *workload, const struct request *request)
{
    struct range range = {.span = {request->offset, request->offset + request->bytes}};

    if (request->whole)
        return (struct span){0, request->size};
    if (workload->block_bytes)
        range = range_round_out(range, workload->block_bytes);
    return (struct span){range.span.start, MIN(range.span.end, request->size)};
}

uint64_t workload_passing_bytes(const struct workload *workload, const struct request *request)
{
    if (request->whole || request->unplaced || request->unrounded)
        return request->bytes;

    struct span span = workload_span(workload, request);
    return span.end - span.start;
}

struct cursor *cursor_open(const struct workload *workload)
{
    struct cursor *cursor = xcalloc(1, sizeof *cursor);

    cursor->workload = *workload;
    cursor->reader = spool_read(workload->trace->spool);
    return cursor;
}

uint64_t workload_min_size(const struct workload *workload, uint32_t file)
{
    const uint64_t *own = workload->trace->min_sizes;

    return own && own[file] != MIN_SIZE_USUAL ? own[file] : workload->min_size;
}

static void leave_out(struct cursor *cursor, const struct request *request)
{
    cursor->left_out.requests += !request->continues;
    cursor->left_out.bytes += request->bytes;
    cursor->left_out.origin_bytes += workload_passing_bytes(&cursor->workload, request);
}

/* Sizes are looked up a batch at a time, so that the waits for memory overlap. */
static bool refill(struct cursor *cursor)
{
    const struct trace *trace = cursor->workload.trace;
    size_t read = 0;

    while (read < BATCH_REQUESTS && spool_next(cursor->reader, &cursor->batch[read]))
        __builtin_prefetch(&trace->sizes[cursor->batch[read++].location]);
    cursor->next = cursor->count = 0;
    for (struct request *request = cursor->batch; request < cursor->batch + read; request++) {
        request->file = trace->joined ? trace->joined[request->location] : request->location;
        request->size = trace->sizes[request->file];
        if (!request->bytes)
            request->bytes = request->size;
        request->whole |= !request->unplaced && request->bytes == request->size;
        if (request->size < workload_min_size(&cursor->workload, request->file))
            leave_out(cursor, request);
        else
            cursor->batch[cursor->count++] = *request;
    }
    stage_advance(read);
    return read > 0;
}

const struct request *cursor_next(struct cursor *cursor)
{
    while (cursor->next == cursor->count)
        if (!refill(cursor))
            return NULL;
    return &cursor->batch[cursor->next++];
}

const struct request *cursor_peek(const struct cursor *cursor, size_t distance)
{
    return cursor->next + distance < cursor->count ? &cursor->batch[cursor->next + distance] : NULL;
}

struct left_out cursor_close(struct cursor *cursor)
{
    struct left_out left_out = cursor->left_out;

    spool_reader_free(cursor->reader);
    free(cursor);
    return left_out;
}
