#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

/* Starts a thread that tools show under `name`, of at most 15 characters. */
bool thread_try_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);

/* The same for a thread that the program cannot do without: exits if it cannot start. */
pthread_t thread_start(const char *name, void *(*run)(void *), void *argument);

/* Waits on `condition` until a time on the monotonic clock. False once that time has come. */
bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, int64_t deadline_ms);
