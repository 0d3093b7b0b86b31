#include "base/thread.h"

#include <stdlib.h>

#include "base/message.h"

bool thread_try_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument)
{
    if (pthread_create(thread, NULL, run, argument) != 0)
        return false;
    pthread_setname_np(*thread, name);
    return true;
}

pthread_t thread_start(const char *name, void *(*run)(void *), void *argument)
{
    pthread_t thread;

    if (!thread_try_start(&thread, name, run, argument)) {
        message("cannot start the %s thread: too many threads, or too little memory", name);
        exit(EXIT_FAILURE);
    }
    return thread;
}

bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, int64_t deadline_ms)
{
    struct timespec deadline = {deadline_ms / 1000, deadline_ms % 1000 * 1000000};

    return pthread_cond_clockwait(condition, lock, CLOCK_MONOTONIC, &deadline) == 0;
}
