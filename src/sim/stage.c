#include "sim/stage.h"

#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/macros.h"
#include "base/progress.h"

static struct {
    pthread_mutex_t drawing;
    struct progress bar;
    const char *caption; /* NULL if there is no terminal to draw on */
    double from, until;
    uint64_t work;
    _Atomic uint64_t done;
} stage = {.drawing = PTHREAD_MUTEX_INITIALIZER};

void stage_begin(const char *caption, double until, uint64_t work)
{
    stage.caption = isatty(STDERR_FILENO) ? caption : NULL;
    stage.from = stage.until;
    stage.until = until;
    stage.work = MAX(work, 1);
    stage.done = 0;
    stage_advance(0);
}

void stage_advance(uint64_t work)
{
    if (!stage.caption)
        return;

    double share = (double)(atomic_fetch_add(&stage.done, work) + work) / (double)stage.work;
    if (pthread_mutex_trylock(&stage.drawing) == 0) {
        progress_show(&stage.bar, stage.from + MIN(share, 1) * (stage.until - stage.from),
                      stage.caption);
        pthread_mutex_unlock(&stage.drawing);
    }
}

void stage_hide(void)
{
    progress_hide(&stage.bar);
}
