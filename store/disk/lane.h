/* One disk's threads for one kind of work that clients wait for, and whether the disk keeps up with
 * it. Time is counted in calls of lane_watch(), so that a machine which is merely busy, or was
 * suspended, does not pass for a sick disk. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/pool.h"

enum { LANE_TICK_MS = 100 };

enum lane_kind {
    LANE_READS,  /* stalls only when the disk falls silent: a slow hit still saves its bytes */
    LANE_WRITES, /* also when it is slow */
};

struct lane {
    enum lane_kind kind;
    struct pool *pool;
    atomic_bool is_stalled;

    pthread_mutex_t lock;
    struct list running; /* the oldest first */
    size_t job_count;    /* running or not */
    uint64_t ticks;
    bool has_answered; /* since the last tick */

    /* lane_watch() alone uses these. */
    unsigned late_ticks, rest_ticks;
    uint64_t rejoined_at;
};

struct lane_job {
    void (*work)(struct lane_job *job); /* may free or submit the job */
    struct job job;
    struct lane *lane;
    uint64_t submitted_at;
};

void lane_init(struct lane *lane, enum lane_kind kind);
void lane_free(struct lane *lane); /* finishes its jobs first */

void lane_submit(struct lane *lane, struct lane_job *job);
bool lane_is_idle(struct lane *lane);

/* Blocks. Runs `work` on a copy of the `bytes` at `data`, and copies the result back. False if the
 * lane is stalled or stalls meanwhile. Work that has been submitted by then still runs, and is
 * followed by `abandon`, unless that is NULL. */
bool lane_call(struct lane *lane, void (*work)(void *data), void (*abandon)(void *data), void *data,
               size_t bytes);

/* For one thread to call every LANE_TICK_MS. The lane stalls once jobs have been late for
 * `timeout_ms` more than they have been on time, unless that is 0. */
void lane_watch(struct lane *lane, int64_t timeout_ms);
