#include "base/accept_thread.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/thread.h"

enum { SHORTAGE_PAUSE_MS = 100 };

struct accept_thread {
    int listener, stop;
    accept_handler *handle;
    void *context;
    pthread_t thread;
};

static void *run(void *argument)
{
    const struct accept_thread *thread = argument;
    struct pollfd watched[] = {{thread->stop, POLLIN, 0}, {thread->listener, POLLIN, 0}};

    while (poll(watched, ARRAY_LENGTH(watched), -1) < 0 || !watched[0].revents) {
        struct sockaddr_storage peer;
        socklen_t length = sizeof peer;
        int fd = accept4(thread->listener, (struct sockaddr *)&peer, &length,
                         SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (fd >= 0)
            thread->handle(thread->context, fd, (struct sockaddr *)&peer, length);
        else if (errno != EAGAIN && errno != ECONNABORTED)
            poll(watched, 1, SHORTAGE_PAUSE_MS);
    }
    return NULL;
}

struct accept_thread *accept_thread_start(int listener, accept_handler *handle, void *context,
                                          struct error *err)
{
    int stop = eventfd(0, EFD_CLOEXEC);

    if (stop < 0) {
        error_sys(err, errno, "cannot start accepting connections");
        return NULL;
    }
    struct accept_thread *thread = xmalloc(sizeof *thread);
    *thread = (struct accept_thread){listener, stop, handle, .context = context};
    thread->thread = thread_start("accept", run, thread);
    return thread;
}

void accept_thread_stop(struct accept_thread **thread)
{
    if (!*thread)
        return;
    eventfd_write((*thread)->stop, 1);
    pthread_join((*thread)->thread, NULL);
    close((*thread)->stop);
    free(*thread);
    *thread = NULL;
}
