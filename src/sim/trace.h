/* The downloads of some logs, merged by time and ready to be replayed any number of times. Memory
 * grows with the number of files and clients, not of requests. */
#pragma once

#include "base/error.h"
#include "log/entry.h"
#include "sim/request.h"

/* Read-only once loaded, so threads may share it. */
struct trace {
    uint64_t request_count; /* of every size */
    uint64_t bad_lines;
    int64_t first_us, last_us; /* the earliest start and the latest end */
    bool has_ranges, has_durations;

    uint32_t file_count;  /* above every request's `file` and `location` */
    uint64_t *sizes;      /* by file */
    uint32_t *by_content; /* aliases that join files with equal content hashes, or NULL */

    uint32_t client_count;
    uint64_t *client_numbers; /* by client: its name if that is a number, or else the client */

    struct spool *spool;
};

/* Sees every entry as it is read, in the order of the logs. `request` is NULL unless the entry is a
 * download; only its `location` and `client` are final. */
struct trace_observer {
    void (*see)(void *context, const struct log_entry *entry, const struct request *request);
    void *context;
};

/* Tells the user about bad lines. `observer` may be NULL. */
struct trace *trace_load(char *const paths[], size_t count, const struct trace_observer *observer,
                         struct error *err);
void trace_free(struct trace *trace);

#define MIN_SIZE_USUAL UINT64_MAX

/* The requests for files of at least `min_size`. */
struct workload {
    const struct trace *trace;
    uint64_t min_size;
    const uint64_t *min_sizes; /* optional, by location: a rule's own, or MIN_SIZE_USUAL */
    const uint32_t *aliases;   /* by location, the file that it counts as; NULL for itself */
    /* Optional, by location: the cache key. A file then counts once against the budget, but is
     * fetched once under each of its keys, as lfcd must do to learn that they are equal. */
    const uint32_t *keys;
    uint64_t block_bytes; /* ranges are fetched and kept in blocks of this size; 0 for exactly */
};

/* With files known by their content, where the logs tell it. */
struct workload trace_workload(const struct trace *trace, uint64_t min_size);

/* One pass over a workload, in order of time. */
struct cursor;

struct cursor *cursor_open(const struct workload *workload);
/* NULL at the end. The request lasts until the next call. */
const struct request *cursor_next(struct cursor *cursor);
/* A request that is soon to come, for the sake of prefetching; may be NULL. */
const struct request *cursor_peek(const struct cursor *cursor, size_t distance);
void cursor_close(struct cursor *cursor);
