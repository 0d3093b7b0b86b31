#include "base/loop.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"

enum { EVENTS_PER_TURN = 256 };

struct loop {
    int epoll_fd;
    bool stopping;
    int64_t now_ms;
    struct epoll_event events[EVENTS_PER_TURN];
    int event_count;

    struct timer **heap; /* a binary min-heap, counted from 1 */
    size_t timer_count, heap_capacity;

    struct list activities;

    struct watch doorbell;
    pthread_mutex_t lock; /* guards what follows */
    struct list tasks;
    bool asleep;
};

static void hush_doorbell(struct watch *watch, uint32_t events UNUSED)
{
    eventfd_t rings;

    eventfd_read(watch->fd, &rings);
}

struct loop *loop_create(struct error *err)
{
    struct loop *loop = xcalloc(1, sizeof *loop);

    pthread_mutex_init(&loop->lock, NULL);
    list_init(&loop->tasks);
    list_init(&loop->activities);
    loop->now_ms = clock_monotonic_ms();
    loop->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    loop->doorbell.ready = hush_doorbell;
    loop->doorbell.fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (loop->epoll_fd < 0 || loop->doorbell.fd < 0 ||
        loop_watch(loop, &loop->doorbell, EPOLLIN) < 0) {
        error_sys(err, errno, "cannot create an event loop");
        loop_destroy(loop);
        return NULL;
    }
    return loop;
}

void loop_destroy(struct loop *loop)
{
    if (loop->doorbell.fd >= 0)
        close(loop->doorbell.fd);
    if (loop->epoll_fd >= 0)
        close(loop->epoll_fd);
    pthread_mutex_destroy(&loop->lock);
    free(loop->heap);
    free(loop);
}

int64_t loop_now_ms(const struct loop *loop)
{
    return loop->now_ms;
}

int loop_watch(struct loop *loop, struct watch *watch, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.ptr = watch};
    int operation = watch->events ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;

    if (events == watch->events)
        return 0;
    if (!events) {
        epoll_ctl(loop->epoll_fd, EPOLL_CTL_DEL, watch->fd, NULL);
        for (int i = 0; i < loop->event_count; i++)
            if (loop->events[i].data.ptr == watch)
                loop->events[i].data.ptr = NULL;
    } else if (epoll_ctl(loop->epoll_fd, operation, watch->fd, &event) < 0) {
        return -1;
    }
    watch->events = events;
    return 0;
}

static void heap_put(struct loop *loop, struct timer *timer, size_t slot)
{
    loop->heap[slot] = timer;
    timer->slot = slot;
}

/* Moves a timer from `slot` to where its deadline belongs. */
static void heap_settle(struct loop *loop, struct timer *timer, size_t slot)
{
    struct timer **heap = loop->heap;

    for (; slot > 1 && heap[slot / 2]->deadline_ms > timer->deadline_ms; slot /= 2)
        heap_put(loop, heap[slot / 2], slot);
    for (size_t child; (child = 2 * slot) <= loop->timer_count; slot = child) {
        if (child < loop->timer_count && heap[child + 1]->deadline_ms < heap[child]->deadline_ms)
            child++;
        if (heap[child]->deadline_ms >= timer->deadline_ms)
            break;
        heap_put(loop, heap[child], slot);
    }
    heap_put(loop, timer, slot);
}

void loop_set_timer(struct loop *loop, struct timer *timer, int64_t delay_ms)
{
    timer->deadline_ms = loop->now_ms + delay_ms;
    if (!timer->slot) {
        timer->slot = ++loop->timer_count;
        loop->heap =
            xgrow(loop->heap, &loop->heap_capacity, timer->slot + 1, sizeof(struct timer *));
    }
    heap_settle(loop, timer, timer->slot);
}

void loop_cancel_timer(struct loop *loop, struct timer *timer)
{
    if (!timer->slot)
        return;
    struct timer *last = loop->heap[loop->timer_count--];
    if (last != timer)
        heap_settle(loop, last, timer->slot);
    timer->slot = 0;
}

void loop_post(struct loop *loop, struct task *task)
{
    pthread_mutex_lock(&loop->lock);
    if (!list_is_linked(&task->link))
        list_push_back(&loop->tasks, &task->link);
    bool must_ring = loop->asleep;
    loop->asleep = false;
    pthread_mutex_unlock(&loop->lock);
    if (must_ring)
        eventfd_write(loop->doorbell.fd, 1);
}

void loop_cancel_task(struct loop *loop, struct task *task)
{
    pthread_mutex_lock(&loop->lock);
    list_remove(&task->link);
    pthread_mutex_unlock(&loop->lock);
}

/* Runs the tasks that are waiting now. Those that they post wait for the next turn, so that a task
 * that keeps posting itself cannot starve the descriptors. */
static void run_tasks(struct loop *loop)
{
    struct task end_of_turn = {0}, *task;

    pthread_mutex_lock(&loop->lock);
    list_push_back(&loop->tasks, &end_of_turn.link);
    while ((task = list_first(&loop->tasks, struct task, link)) != &end_of_turn) {
        list_remove(&task->link);
        pthread_mutex_unlock(&loop->lock);
        task->run(task);
        pthread_mutex_lock(&loop->lock);
    }
    list_remove(&end_of_turn.link);
    pthread_mutex_unlock(&loop->lock);
}

static void run_timers(struct loop *loop)
{
    for (size_t most = loop->timer_count; most && loop->timer_count; most--) {
        struct timer *timer = loop->heap[1];

        if (timer->deadline_ms > loop->now_ms)
            break;
        loop_cancel_timer(loop, timer);
        timer->expired(timer);
    }
}

/* Returns whether the loop may sleep; if so, the next loop_post() rings. */
static bool set_asleep(struct loop *loop, bool wanted)
{
    pthread_mutex_lock(&loop->lock);
    bool asleep = loop->asleep = wanted && list_is_empty(&loop->tasks);
    pthread_mutex_unlock(&loop->lock);
    return asleep;
}

static void await_events(struct loop *loop)
{
    int64_t wait_ms = INT_MAX;

    if (loop->timer_count)
        wait_ms = MIN(wait_ms, loop->heap[1]->deadline_ms - loop->now_ms);
    bool sleeps = wait_ms > 0 && set_asleep(loop, true);
    int count =
        epoll_wait(loop->epoll_fd, loop->events, EVENTS_PER_TURN, sleeps ? (int)wait_ms : 0);
    if (sleeps)
        set_asleep(loop, false);
    loop->event_count = MAX(count, 0);
    loop->now_ms = clock_monotonic_ms();
}

void loop_run(struct loop *loop)
{
    while (!loop->stopping) {
        await_events(loop);
        for (int i = 0; i < loop->event_count; i++) {
            struct watch *watch = loop->events[i].data.ptr;

            if (watch)
                watch->ready(watch, loop->events[i].events);
        }
        loop->event_count = 0;
        run_timers(loop);
        run_tasks(loop);
    }
    loop->stopping = false;
}

void loop_stop(struct loop *loop)
{
    loop->stopping = true;
}

void loop_add_activity(struct loop *loop, struct activity *activity)
{
    list_push_back(&loop->activities, &activity->link);
}

void loop_cancel_activities(struct loop *loop)
{
    struct activity *activity;

    while ((activity = list_first(&loop->activities, struct activity, link)))
        activity->cancel(activity);
}
