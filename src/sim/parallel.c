#include "sim/parallel.h"

#include <sched.h>
#include <stdatomic.h>

#include "base/alloc.h"
#include "base/thread.h"

struct jobs {
    atomic_size_t next;
    size_t count;
    void (*job)(void *context, size_t index);
    void *context;
};

static void *work(void *argument)
{
    struct jobs *jobs = argument;

    for (size_t index; (index = atomic_fetch_add(&jobs->next, 1)) < jobs->count;)
        jobs->job(jobs->context, index);
    return NULL;
}

static size_t core_count(void)
{
    cpu_set_t cores;

    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (size_t)CPU_COUNT(&cores) : 1;
}

void parallel_for(size_t count, void (*job)(void *context, size_t index), void *context)
{
    struct jobs jobs = {.count = count, .job = job, .context = context};
    size_t wanted = MIN(count, core_count()), started = 0;
    pthread_t *helpers = xcalloc(wanted + 1, sizeof *helpers);

    while (started + 1 < wanted && thread_try_start(&helpers[started], "lfcsim", work, &jobs))
        started++;
    work(&jobs);
    while (started > 0)
        pthread_join(helpers[--started], NULL);
    free(helpers);
}
