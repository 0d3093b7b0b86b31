/* The downloads of some logs, merged by time, known by lfcd's cache keys, and ready to be replayed
 * any number of times. Memory grows with the number of files and clients, not of requests. */
#pragma once

#include "base/error.h"
#include "http/range.h"
#include "sim/request.h"

#define MIN_SIZE_USUAL UINT64_MAX

/* Read-only once loaded, so threads may share it. */
struct trace {
    uint64_t request_count; /* of every size, with each part of a download as one */
    uint64_t download_count, bad_lines;
    uint64_t traffic_bytes;    /* all that the logs account for, be it a download or not */
    int64_t first_us, last_us; /* the earliest start and the latest end */
    bool has_ranges;

    /* The arrays are by location. All but `sizes` are NULL where they would change nothing. */
    uint32_t file_count; /* above every request's `file` and `location` */
    uint64_t *sizes;
    uint64_t *min_sizes;      /* a rule's own, or MIN_SIZE_USUAL */
    uint64_t *policy_keys;    /* as lfcd's; without them, the location plus 1 */
    uint32_t *joined;         /* the file that a location counts as */
    uint32_t *by_content;     /* the first location with the same content */
    uint32_t *first_versions; /* the first of those that replace one another under its key */

    uint32_t client_count;
    uint64_t *client_numbers; /* by client: its name if that is a number, or else the client */

    struct spool *spool;
};

void trace_free(struct trace *trace); /* takes NULL */

/* The requests for files of at least `min_size`, or of their rule's own. */
struct workload {
    const struct trace *trace;
    uint64_t min_size;
    uint64_t block_bytes; /* ranges are fetched and kept in blocks of this size; 0 for exactly */
};

uint64_t workload_min_size(const struct workload *workload, uint32_t file);

/* What is fetched, and perhaps kept, for a request that finds nothing. */
struct span workload_span(const struct workload *workload, const struct request *request);

/* What the origin sends for a request that is not stored. */
uint64_t workload_passing_bytes(const struct workload *workload, const struct request *request);

/* The downloads that a workload leaves out, for being too small. */
struct left_out {
    uint64_t requests, bytes, origin_bytes;
};

/* One pass over a workload, in order of time. */
struct cursor;

struct cursor *cursor_open(const struct workload *workload);
/* NULL at the end. The request lasts until the next call. */
const struct request *cursor_next(struct cursor *cursor);
/* A request that is soon to come, for the sake of prefetching; may be NULL. */
const struct request *cursor_peek(const struct cursor *cursor, size_t distance);
/* Returns what was left out up to there. */
struct left_out cursor_close(struct cursor *cursor);
