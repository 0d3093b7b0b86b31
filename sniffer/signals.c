#include "sniffer/signals.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

static atomic_bool should_stop, has_hangup;
static atomic_int watched_fd = -1;

static void on_stop(int number)
{
    int saved = errno, fd = watched_fd, empty = fd < 0 ? -1 : open("/dev/null", O_RDONLY);

    (void)number;
    should_stop = true;
    if (empty >= 0) {
        dup2(empty, fd);
        close(empty);
    }
    errno = saved;
}

static void on_hangup(int number)
{
    (void)number;
    has_hangup = true;
}

void signals_catch(bool has_rotation)
{
    struct sigaction stop = {.sa_handler = on_stop};
    struct sigaction hangup = {.sa_handler = on_hangup, .sa_flags = SA_RESTART};

    sigaction(SIGINT, &stop, NULL);
    sigaction(SIGTERM, &stop, NULL);
    if (has_rotation)
        sigaction(SIGHUP, &hangup, NULL);
    else if (signal(SIGHUP, SIG_IGN) != SIG_IGN) /* as nohup leaves it */
        sigaction(SIGHUP, &stop, NULL);
}

bool signals_should_stop(void)
{
    return should_stop;
}

void signals_ask_to_stop(void)
{
    should_stop = true;
}

bool signals_take_hangup(void)
{
    return atomic_exchange(&has_hangup, false);
}

void signals_watch_input(int fd)
{
    watched_fd = fd;
}
