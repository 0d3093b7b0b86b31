/* Helper threads, for work that would block an event loop. */
#pragma once

#include "base/loop.h"

struct pool;

/* Its owner keeps a job alive from pool_submit() until `done` runs. */
struct job {
    void (*work)(struct job *job); /* on a helper */
    struct task done;              /* afterwards, on the loop */
    struct loop *loop;
    struct list link;
};

/* Threads start as they are needed, up to `max_threads`. `name` must outlive the pool. */
struct pool *pool_create(const char *name, size_t max_threads);

/* Finishes the jobs that were submitted, then ends the threads. */
void pool_destroy(struct pool *pool);

/* With no `loop` there is no `done`, and `work` may free the job. */
void pool_submit(struct pool *pool, struct job *job, struct loop *loop);
