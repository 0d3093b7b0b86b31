/* An event loop: descriptors, timers, and a mailbox of tasks. One thread runs it and owns its
 * watches and timers; any thread may post a task. Callers embed the three structures, zeroed but
 * for their callback, and may cancel and free any of them from inside any callback. */
#pragma once

#include <stdint.h>
#include <sys/epoll.h>

#include "base/error.h"
#include "base/list.h"

struct loop;

struct watch {
    void (*ready)(struct watch *watch, uint32_t events);
    int fd;
    uint32_t events; /* 0 while not watched */
};

struct timer {
    void (*expired)(struct timer *timer);
    int64_t deadline_ms;
    size_t slot; /* 0 while not set */
};

struct task {
    void (*run)(struct task *task);
    struct list link;
};

/* Work that nobody owns, and that must end before its loop does. */
struct activity {
    void (*cancel)(struct activity *activity); /* ends it at once, and takes it out of its list */
    struct list link;
};

struct loop *loop_create(struct error *err);
void loop_destroy(struct loop *loop);

/* Runs until a callback calls loop_stop(). */
void loop_run(struct loop *loop);
void loop_stop(struct loop *loop);

/* The monotonic clock, as of the last wake-up. */
int64_t loop_now_ms(const struct loop *loop);

/* Starts or changes a watch, or ends it with no events. Fails only if the kernel has no room. */
int loop_watch(struct loop *loop, struct watch *watch, uint32_t events);

void loop_set_timer(struct loop *loop, struct timer *timer, int64_t delay_ms);
void loop_cancel_timer(struct loop *loop, struct timer *timer);

/* Has the loop run the task soon. Posting a task that is already waiting does nothing. */
void loop_post(struct loop *loop, struct task *task);
void loop_cancel_task(struct loop *loop, struct task *task);

void loop_add_activity(struct loop *loop, struct activity *activity);
void loop_cancel_activities(struct loop *loop);
