/* Preloaded into a program, this times how long each mutex is held while its holder runs.
 * SIGWINCH starts and stops the counting. At exit it prints, for each mutex that more than one
 * thread took, how often it was taken and for how many nanoseconds in all. */
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "tests/preload.h"

enum { SLOTS = 1 << 16 };

/* All but `mutex` is guarded by that mutex. */
static struct slot {
    pthread_mutex_t *_Atomic mutex;
    pthread_t first_holder;
    bool is_shared;
    int64_t count, held_ns, since_ns, since_cpu_ns;
} slots[SLOTS];

static atomic_bool is_counting;

static int64_t read_ns(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

static struct slot *slot_of(pthread_mutex_t *mutex)
{
    for (size_t i = (uintptr_t)mutex / sizeof(void *);; i++) {
        struct slot *slot = &slots[i % SLOTS];
        pthread_mutex_t *none = NULL;

        if (slot->mutex == mutex || atomic_compare_exchange_strong(&slot->mutex, &none, mutex))
            return slot;
    }
}

static int note_taken(pthread_mutex_t *mutex, int rc)
{
    if (!is_counting)
        return rc;
    struct slot *slot = slot_of(mutex);
    if (!slot->count++)
        slot->first_holder = pthread_self();
    slot->is_shared |= !pthread_equal(slot->first_holder, pthread_self());
    slot->since_cpu_ns = read_ns(CLOCK_THREAD_CPUTIME_ID);
    slot->since_ns = read_ns(CLOCK_MONOTONIC);
    return rc;
}

/* The CPU clock costs a system call, which is more than most holds. So it is read outside the
 * monotonic one, and only caps a hold during which the thread was preempted. */
static void note_given_up(pthread_mutex_t *mutex)
{
    struct slot *slot = is_counting ? slot_of(mutex) : NULL;

    if (!slot || !slot->since_ns)
        return;
    int64_t ns = read_ns(CLOCK_MONOTONIC) - slot->since_ns;
    int64_t cpu_ns = read_ns(CLOCK_THREAD_CPUTIME_ID) - slot->since_cpu_ns;

    slot->held_ns += ns < cpu_ns ? ns : cpu_ns;
    slot->since_ns = 0;
}

int pthread_mutex_lock(pthread_mutex_t *mutex)
{
    return note_taken(mutex, REAL(pthread_mutex_lock)(mutex));
}

int pthread_mutex_trylock(pthread_mutex_t *mutex)
{
    int rc = REAL(pthread_mutex_trylock)(mutex);

    return rc == 0 ? note_taken(mutex, rc) : rc;
}

int pthread_mutex_unlock(pthread_mutex_t *mutex)
{
    note_given_up(mutex);
    return REAL(pthread_mutex_unlock)(mutex);
}

int pthread_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex)
{
    note_given_up(mutex);
    return note_taken(mutex, REAL(pthread_cond_wait)(cond, mutex));
}

int pthread_cond_clockwait(pthread_cond_t *cond, pthread_mutex_t *mutex, clockid_t clock_id,
                           const struct timespec *abstime)
{
    note_given_up(mutex);
    return note_taken(mutex, REAL(pthread_cond_clockwait)(cond, mutex, clock_id, abstime));
}

static void toggle(int number)
{
    (void)number;
    is_counting = !is_counting;
}

__attribute__((constructor)) static void start(void)
{
    sigaction(SIGWINCH, &(struct sigaction){.sa_handler = toggle, .sa_flags = SA_RESTART}, NULL);
}

__attribute__((destructor)) static void report(void)
{
    for (const struct slot *slot = slots; slot < slots + SLOTS; slot++)
        if (slot->is_shared)
            fprintf(stderr, "shared lock: %lld %lld\n", (long long)slot->count,
                    (long long)slot->held_ns);
}
