/* Preloaded into the tests and the programs that they run, this delays some kinds of thread at some
 * kinds of point, nearly every time, so that rare races are lost more often. The choice is by
 * thread name. It differs in each process, and changes every few seconds. */
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "base/random.h"
#include "tests/preload.h"

enum point { WOKEN, ABOUT_TO_SEND, HAS_SENT, HAS_UNLOCKED };

enum {
    MAX_DELAY_US = 100000,
    BURST_US = 2000000, /* beyond it, delays take at most a third of a thread's time */
    CHOICE_LIFE_US = 3000000,
    CALLS_UNTIL_NAMED = 40, /* a thread is named by the one that starts it */
};

static bool is_active, is_python;
static uint64_t seed;

static _Thread_local struct {
    struct random random;
    uint64_t kind;
    unsigned calls, locks_held;
    int64_t paid_at_us;
} self;

static int64_t now_us(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static uint64_t mix(uint64_t a, uint64_t b)
{
    return random_next(&(struct random){random_next(&(struct random){a}) + b});
}

__attribute__((constructor)) static void start(void)
{
    const char *name = program_invocation_short_name;

    is_python = strncmp(name, "python", strlen("python")) == 0;
    is_active = is_python || strcmp(name, "lfcd") == 0 || strcmp(name, "filestats") == 0 ||
                strstr(name, "_test");
    seed = mix((uint64_t)now_us(), (uint64_t)getpid());
}

static void identify(void)
{
    char name[16] = "";

    prctl(PR_GET_NAME, name);
    self.kind = gettid() == getpid();
    for (const char *at = name; *at; at++)
        self.kind = mix(self.kind, (uint64_t)*at);
    self.random.state = mix(seed, (uint64_t)gettid() + self.calls);
}

static int64_t choose_delay_us(enum point point, int64_t now)
{
    uint64_t choice = mix(mix(seed + (uint64_t)now / CHOICE_LIFE_US, self.kind), point);

    if (choice % (is_python || point == HAS_UNLOCKED ? 8 : 4) ||
        (point == HAS_UNLOCKED && random_below(&self.random, 6)))
        return 0;
    return choice % 3 ? MAX_DELAY_US / 5
                      : MAX_DELAY_US - (int64_t)random_below(&self.random, MAX_DELAY_US / 2);
}

static void delay(enum point point)
{
    if (!is_active)
        return;
    int saved = errno;
    int64_t now = now_us();

    if (self.calls++ < CALLS_UNTIL_NAMED)
        identify();
    int64_t delay_us = now < self.paid_at_us ? 0 : choose_delay_us(point, now);
    if (delay_us) {
        nanosleep(&(struct timespec){.tv_nsec = delay_us * 1000}, NULL);
        if (self.paid_at_us < now - BURST_US)
            self.paid_at_us = now - BURST_US;
        self.paid_at_us += 3 * delay_us;
    }
    errno = saved;
}

#define THEN(point, call)                                                                          \
    ({                                                                                             \
        __auto_type result = call;                                                                 \
        delay(point);                                                                              \
        result;                                                                                    \
    })

/* The parameters cannot have the names that the C library gives them, which are reserved. */
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

ssize_t send(int fd, const void *data, size_t bytes, int flags)
{
    delay(ABOUT_TO_SEND);
    return THEN(HAS_SENT, REAL(send)(fd, data, bytes, flags));
}

ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
    delay(ABOUT_TO_SEND);
    return THEN(HAS_SENT, REAL(sendmsg)(fd, message, flags));
}

ssize_t sendfile64(int to, int from, off64_t *offset, size_t bytes)
{
    delay(ABOUT_TO_SEND);
    return THEN(HAS_SENT, REAL(sendfile64)(to, from, offset, bytes));
}

ssize_t write(int fd, const void *data, size_t bytes)
{
    return THEN(HAS_SENT, REAL(write)(fd, data, bytes));
}

int close(int fd)
{
    delay(ABOUT_TO_SEND);
    return THEN(HAS_SENT, REAL(close)(fd));
}

int epoll_wait(int fd, struct epoll_event *events, int count, int timeout_ms)
{
    return THEN(WOKEN, REAL(epoll_wait)(fd, events, count, timeout_ms));
}

int poll(struct pollfd *fds, nfds_t count, int timeout_ms)
{
    return THEN(WOKEN, REAL(poll)(fds, count, timeout_ms));
}

int pthread_mutex_lock(pthread_mutex_t *mutex)
{
    self.locks_held++;
    return REAL(pthread_mutex_lock)(mutex);
}

/* A delay under a lock would hold up the very threads that are to overtake this one. */
int pthread_mutex_unlock(pthread_mutex_t *mutex)
{
    int rc = REAL(pthread_mutex_unlock)(mutex);

    self.locks_held -= self.locks_held > 0;
    if (!is_python && !self.locks_held)
        delay(HAS_UNLOCKED);
    return rc;
}

static int wake_late(pthread_mutex_t *mutex, int rc)
{
    if (is_active && !is_python && self.locks_held <= 1) {
        REAL(pthread_mutex_unlock)(mutex);
        delay(WOKEN);
        REAL(pthread_mutex_lock)(mutex);
    }
    return rc;
}

int pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex)
{
    return wake_late(mutex, REAL(pthread_cond_wait)(condition, mutex));
}

int pthread_cond_clockwait(pthread_cond_t *condition, pthread_mutex_t *mutex, clockid_t clock,
                           const struct timespec *deadline)
{
    return wake_late(mutex, REAL(pthread_cond_clockwait)(condition, mutex, clock, deadline));
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
