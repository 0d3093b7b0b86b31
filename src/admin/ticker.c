#include "admin/ticker.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "base/thread.h"

struct ticker {
    void (*tick)(void *context);
    void *context;
    int64_t pause_ms;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t stopped;
    bool is_stopped;
};

static bool waits_its_turn(struct ticker *ticker)
{
    int64_t deadline_ms = clock_monotonic_ms() + ticker->pause_ms;

    pthread_mutex_lock(&ticker->lock);
    while (!ticker->is_stopped && thread_wait_until(&ticker->stopped, &ticker->lock, deadline_ms))
        continue;

    bool goes_on = !ticker->is_stopped;
    pthread_mutex_unlock(&ticker->lock);
    return goes_on;
}

static void *run(void *argument)
{
    struct ticker *ticker = argument;

    while (waits_its_turn(ticker))
        ticker->tick(ticker->context);
    return NULL;
}

struct ticker *ticker_start(const char *name, int64_t pause_ms, void (*tick)(void *context),
                            void *context)
{
    struct ticker *ticker = xmalloc(sizeof *ticker);

    *ticker = (struct ticker){.tick = tick,
                              .context = context,
                              .pause_ms = pause_ms,
                              .lock = PTHREAD_MUTEX_INITIALIZER,
                              .stopped = PTHREAD_COND_INITIALIZER};
    ticker->thread = thread_start(name, run, ticker);
    return ticker;
}

void ticker_stop(struct ticker **ticker)
{
    if (!*ticker)
        return;
    pthread_mutex_lock(&(*ticker)->lock);
    (*ticker)->is_stopped = true;
    pthread_cond_signal(&(*ticker)->stopped);
    pthread_mutex_unlock(&(*ticker)->lock);
    pthread_join((*ticker)->thread, NULL);
    free(*ticker);
    *ticker = NULL;
}
