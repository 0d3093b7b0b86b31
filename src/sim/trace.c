#include "sim/trace.h"

#include <string.h>

#include "base/alloc.h"
#include "base/message.h"
#include "base/size.h"
#include "base/table.h"
#include "log/reader.h"
#include "sim/catalogue.h"
#include "sim/spool.h"

enum { BATCH_REQUESTS = 512, MAX_UNLOCATED = 32 };

struct unlocated {
    struct request request;
    struct plain_file file;
};

struct loader {
    struct trace *trace;
    const struct trace_observer *observer;
    struct catalogue catalogue;
    struct numbering clients;
    size_t client_capacity;
    uint64_t total_bytes, unplaced_count;
    struct unlocated unlocated[MAX_UNLOCATED];
    size_t unlocated_count;
};

struct cursor {
    struct workload workload;
    struct spool_reader *reader;
    size_t next, count;
    struct request batch[BATCH_REQUESTS];
};

static uint32_t number_client(struct loader *loader, const char *name)
{
    struct trace *trace = loader->trace;
    uint64_t hash = table_hash(name, strlen(name));
    uint32_t client = numbering_get(&loader->clients, hash);

    if (client == UNNUMBERED) {
        client = trace->client_count++;
        numbering_set(&loader->clients, hash, client);
        trace->client_numbers = xgrow(trace->client_numbers, &loader->client_capacity,
                                      trace->client_count, sizeof *trace->client_numbers);
        if (!number_parse(name, &trace->client_numbers[client]))
            trace->client_numbers[client] = client;
    }
    return client;
}

static int64_t to_microseconds(double seconds)
{
    return (int64_t)(seconds * MICROSECONDS + 0.5);
}

static struct request to_request(struct loader *loader, const struct log_entry *download)
{
    return (struct request){
        .client = number_client(loader, download->client),
        .time_us = to_microseconds(download->time),
        .duration_us = to_microseconds(download->duration),
        .offset = download->offset,
        .bytes = download->extent == LOG_WHOLE ? 0 : download->bytes,
        .whole = download->extent == LOG_WHOLE || download->extent == LOG_ABOUT_WHOLE,
        .unplaced = download->extent == LOG_UNPLACED,
        .uncacheable = download->uncacheable,
        .from_cache = download->from_cache,
    };
}

static int spool_unlocated(struct loader *loader, struct error *err)
{
    struct unlocated *end = loader->unlocated + loader->unlocated_count;

    loader->unlocated_count = 0;
    for (struct unlocated *each = loader->unlocated; each < end; each++) {
        each->request.location = catalogue_locate_plain(&loader->catalogue, each->file);
        if (spool_add(loader->trace->spool, &each->request, err) < 0)
            return -1;
    }
    return 0;
}

static int locate_and_spool(struct loader *loader, const struct log_entry *download,
                            struct request *request, struct error *err)
{
    if (download->plain && !loader->observer) {
        loader->unlocated[loader->unlocated_count++] =
            (struct unlocated){*request, catalogue_expect(&loader->catalogue, download)};
        return loader->unlocated_count == MAX_UNLOCATED ? spool_unlocated(loader, err) : 0;
    }
    if (spool_unlocated(loader, err) < 0)
        return -1;
    request->location = catalogue_locate(&loader->catalogue, download);
    if (loader->observer)
        loader->observer->see(loader->observer->context, download, request);
    return spool_add(loader->trace->spool, request, err);
}

static int take_entry(void *context, const struct log_entry *entry, struct error *err)
{
    struct loader *loader = context;
    const struct trace_observer *observer = loader->observer;
    struct trace *trace = loader->trace;

    loader->total_bytes += entry->bytes;
    if (loader->total_bytes > INT64_MAX)
        return error_set(err, "the logs hold more than the limit of 8 EiB");
    if (entry->kind != LOG_DOWNLOAD) {
        if (observer)
            observer->see(observer->context, entry, NULL);
        return 0;
    }
    if (MAX(loader->catalogue.count, trace->client_count) >= UNNUMBERED - MAX_UNLOCATED)
        return error_set(err, "the logs hold more than the limit of 4 billion files or clients");

    struct request request = to_request(loader, entry);
    if (trace->request_count++ == 0 || request.time_us < trace->first_us)
        trace->first_us = request.time_us;
    trace->last_us = MAX(trace->last_us, request.time_us + request.duration_us);
    trace->has_ranges |= !request.whole;
    trace->has_durations |= request.duration_us > 0;
    loader->unplaced_count += request.unplaced;
    return locate_and_spool(loader, entry, &request, err);
}

static int load_log(struct loader *loader, const char *path, struct error *err)
{
    struct log_faults faults;
    int rc = log_read(path, take_entry, loader, &faults, err);

    for (uint64_t i = 0; i < MIN(faults.bad_lines, LOG_FAULTS_NAMED); i++)
        message("%s", faults.first[i].text);
    if (faults.bad_lines > 0)
        message("%s: skipped %ju bad line%s", strcmp(path, "-") == 0 ? "standard input" : path,
                (uintmax_t)faults.bad_lines, faults.bad_lines == 1 ? "" : "s");
    loader->trace->bad_lines += faults.bad_lines;
    return rc < 0 ? -1 : spool_unlocated(loader, err);
}

struct trace *trace_load(char *const paths[], size_t count, const struct trace_observer *observer,
                         struct error *err)
{
    struct trace *trace = xcalloc(1, sizeof *trace);
    struct loader loader = {.trace = trace, .observer = observer};
    int rc = 0;

    trace->spool = spool_create();
    for (size_t i = 0; i < count && rc == 0; i++)
        rc = load_log(&loader, paths[i], err);
    trace->file_count = loader.catalogue.count;
    trace->by_content = catalogue_match_contents(&loader.catalogue);
    trace->sizes = catalogue_close(&loader.catalogue);
    numbering_free(&loader.clients);
    if (rc < 0 || spool_seal(trace->spool, err) < 0) {
        trace_free(trace);
        return NULL;
    }
    if (loader.unplaced_count > 0)
        message("ranges that the logs give no offset for: %ju; such a range is a hit only once its "
                "whole file is cached",
                (uintmax_t)loader.unplaced_count);
    return trace;
}

void trace_free(struct trace *trace)
{
    if (!trace)
        return;
    spool_free(trace->spool);
    free(trace->sizes);
    free(trace->by_content);
    free(trace->client_numbers);
    free(trace);
}

struct workload trace_workload(const struct trace *trace, uint64_t min_size)
{
    return (struct workload){.trace = trace, .min_size = min_size, .aliases = trace->by_content};
}

struct cursor *cursor_open(const struct workload *workload)
{
    struct cursor *cursor = xcalloc(1, sizeof *cursor);

    cursor->workload = *workload;
    cursor->reader = spool_read(workload->trace->spool);
    return cursor;
}

static uint64_t min_size_at(const struct workload *workload, uint32_t location)
{
    if (workload->min_sizes && workload->min_sizes[location] != MIN_SIZE_USUAL)
        return workload->min_sizes[location];
    return workload->min_size;
}

/* Sizes are looked up a batch at a time, so that the waits for memory overlap. */
static bool refill(struct cursor *cursor)
{
    const struct workload *workload = &cursor->workload;
    const uint64_t *sizes = workload->trace->sizes;
    size_t read = 0;

    while (read < BATCH_REQUESTS && spool_next(cursor->reader, &cursor->batch[read]))
        __builtin_prefetch(&sizes[cursor->batch[read++].location]);
    cursor->next = cursor->count = 0;
    for (struct request *request = cursor->batch; request < cursor->batch + read; request++) {
        request->size = sizes[request->location];
        if (request->size < min_size_at(workload, request->location))
            continue;
        request->file =
            workload->aliases ? workload->aliases[request->location] : request->location;
        if (!request->bytes)
            request->bytes = request->size;
        request->whole |= !request->unplaced && request->bytes == request->size;
        cursor->batch[cursor->count++] = *request;
    }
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

void cursor_close(struct cursor *cursor)
{
    spool_reader_free(cursor->reader);
    free(cursor);
}
