#include "store/disk/lane.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/thread.h"

enum {
    THREADS = 8,
    LOST_JOB_TICKS = 50, /* a read that takes this long counts, however well the others do */
    MIN_REST_TICKS = 20, /* before writes are tried again */
    MAX_REST_TICKS = 80, /* the rest doubles while they keep stalling */
    RELAPSE_TICKS = 100,
};

struct running_job {
    struct list link;
    pid_t thread;
    uint64_t submitted_at;
};

struct call {
    struct lane_job job;
    void (*work)(void *data);
    void (*abandon)(void *data);
    pthread_cond_t finished;
    bool is_finished, is_abandoned;
    _Alignas(max_align_t) char data[];
};

void lane_init(struct lane *lane, enum lane_kind kind)
{
    lane->kind = kind;
    lane->pool = pool_create(kind == LANE_READS ? "disk-read" : "disk-write", THREADS);
    pthread_mutex_init(&lane->lock, NULL);
    list_init(&lane->running);
}

void lane_free(struct lane *lane)
{
    pool_destroy(lane->pool);
    pthread_mutex_destroy(&lane->lock);
}

static void run(struct job *pool_job)
{
    struct lane_job *job = container_of(pool_job, struct lane_job, job);
    struct lane *lane = job->lane;
    struct running_job running = {.thread = gettid(), .submitted_at = job->submitted_at};

    pthread_mutex_lock(&lane->lock);
    list_push_back(&lane->running, &running.link);
    pthread_mutex_unlock(&lane->lock);
    job->work(job);
    pthread_mutex_lock(&lane->lock);
    list_remove(&running.link);
    lane->job_count--;
    lane->has_answered = true;
    pthread_mutex_unlock(&lane->lock);
}

void lane_submit(struct lane *lane, struct lane_job *job)
{
    job->lane = lane;
    job->job.work = run;
    pthread_mutex_lock(&lane->lock);
    job->submitted_at = lane->ticks;
    lane->job_count++;
    pthread_mutex_unlock(&lane->lock);
    pool_submit(lane->pool, &job->job, NULL);
}

bool lane_is_idle(struct lane *lane)
{
    pthread_mutex_lock(&lane->lock);
    bool is_idle = !lane->job_count;
    pthread_mutex_unlock(&lane->lock);
    return is_idle;
}

static void free_call(struct call *call)
{
    pthread_cond_destroy(&call->finished);
    free(call);
}

static void run_call(struct lane_job *job)
{
    struct call *call = container_of(job, struct call, job);
    struct lane *lane = job->lane;

    call->work(call->data);
    pthread_mutex_lock(&lane->lock);
    bool is_abandoned = call->is_abandoned;
    call->is_finished = true;
    pthread_cond_signal(&call->finished);
    pthread_mutex_unlock(&lane->lock);
    if (!is_abandoned)
        return;
    if (call->abandon)
        call->abandon(call->data);
    free_call(call);
}

bool lane_call(struct lane *lane, void (*work)(void *data), void (*abandon)(void *data), void *data,
               size_t bytes)
{
    if (lane->is_stalled)
        return false;
    struct call *call = xcalloc(1, sizeof *call + bytes);

    call->job.work = run_call;
    call->work = work;
    call->abandon = abandon;
    pthread_cond_init(&call->finished, NULL);
    memcpy(call->data, data, bytes);
    lane_submit(lane, &call->job);

    pthread_mutex_lock(&lane->lock);
    while (!call->is_finished && !lane->is_stalled)
        thread_wait_until(&call->finished, &lane->lock, clock_monotonic_ms() + LANE_TICK_MS / 2);
    bool is_finished = call->is_finished;
    call->is_abandoned = !is_finished;
    pthread_mutex_unlock(&lane->lock);
    if (is_finished) {
        memcpy(data, call->data, bytes);
        free_call(call);
    }
    return is_finished;
}

/* Whether a thread lacks nothing but a processor: see proc_pid_stat(5). */
static bool is_runnable(pid_t thread)
{
    char path[64], text[64] = "";

    snprintf(path, sizeof path, "/proc/self/task/%d/stat", (int)thread);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool is_read = read(fd, text, sizeof text - 1) > 0;
    close(fd);
    return is_read && strstr(text, ") R ");
}

/* Whether the oldest job has been kept waiting by the disk for more than a tick. */
static bool is_late(struct lane *lane)
{
    pthread_mutex_lock(&lane->lock);
    const struct running_job *oldest = list_first(&lane->running, struct running_job, link);
    uint64_t age = oldest ? lane->ticks - oldest->submitted_at : 0;
    pid_t thread = oldest ? oldest->thread : 0;
    bool is_excused = lane->kind == LANE_READS && lane->has_answered && age < LOST_JOB_TICKS;
    lane->has_answered = false;
    lane->ticks++;
    pthread_mutex_unlock(&lane->lock);
    return age > 0 && !is_excused && !is_runnable(thread);
}

static void stall(struct lane *lane)
{
    bool is_relapse = lane->rejoined_at && lane->ticks - lane->rejoined_at < RELAPSE_TICKS;

    lane->rest_ticks = is_relapse ? MIN(2 * lane->rest_ticks, MAX_REST_TICKS) : MIN_REST_TICKS;
    lane->late_ticks = lane->rest_ticks;
    lane->is_stalled = true;
}

void lane_watch(struct lane *lane, int64_t timeout_ms)
{
    bool was_stalled = lane->is_stalled;

    if (is_late(lane))
        lane->late_ticks = was_stalled ? lane->rest_ticks : lane->late_ticks + 1;
    else if (lane->late_ticks)
        lane->late_ticks = lane->kind == LANE_READS ? 0 : lane->late_ticks - 1;

    if (!was_stalled && timeout_ms && (int64_t)lane->late_ticks * LANE_TICK_MS >= timeout_ms) {
        stall(lane);
    } else if (was_stalled && !lane->late_ticks) {
        lane->rejoined_at = lane->ticks;
        lane->is_stalled = false;
    }
}
