#include "net/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/listening.h"
#include "base/message.h"

enum { BACKLOG = 8192, ACCEPTS_PER_TURN = 64, PAUSE_MS = 100, COMPLAINT_EVERY_MS = 60000 };

static void set_option(int fd, int level, int name, int value)
{
    setsockopt(fd, level, name, &value, sizeof value);
}

/* Binds a socket to the listener's address, and notes the port if the kernel chose it. */
static int bind_socket(struct listener *listener, bool shares_port, struct error *err)
{
    struct address *address = &listener->address;
    socklen_t length = address_length(address);
    int family = address->any.sa_family;
    int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return listening_fail(address, errno, err);
    set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    set_option(fd, SOL_SOCKET, SO_REUSEPORT, shares_port);
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1); /* clients inherit it */
    if (family == AF_INET6)
        set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    if (listener->prepare)
        listener->prepare(fd, family);
    if (bind(fd, &address->any, length) == 0 && getsockname(fd, &address->any, &length) == 0 &&
        (!shares_port || listen(fd, BACKLOG) == 0))
        return fd;
    listening_fail(address, errno, err);
    close(fd);
    return -1;
}

static int bind_sockets(struct listener *listener, size_t count, struct error *err)
{
    listener->sockets = xcalloc(count, sizeof *listener->sockets);

    /* Sockets that share their port would quietly share it with another lfcd too. The probe stays
     * open until they are bound, or the kernel could give a port that it chose to another. */
    int probe = bind_socket(listener, false, err), fd = probe;

    while (fd >= 0 && listener->socket_count < count)
        if ((fd = bind_socket(listener, true, err)) >= 0)
            listener->sockets[listener->socket_count++] = fd;
    if (probe >= 0)
        close(probe);
    return fd < 0 ? -1 : 0;
}

/* More sockets could be bound only by the user who bound these, so workers share them. */
static int share_sockets(struct listener *listener, size_t count, struct error *err)
{
    for (size_t i = 0; listener->socket_count < count; i++) {
        int fd = fcntl(listener->sockets[i], F_DUPFD_CLOEXEC, 0);

        if (fd < 0)
            return listening_fail(&listener->address, errno, err);
        listener->sockets = xreallocarray(listener->sockets, count, sizeof *listener->sockets);
        listener->sockets[listener->socket_count++] = fd;
    }
    return 0;
}

int listener_open(struct listener *listener, size_t count, struct error *err)
{
    struct address *address = &listener->address;
    char *name = xasprintf("%s %s", listener->prepare ? "intercept" : "clients",
                           address_format(address).text);
    int rc = 0;

    if ((listener->socket_count = listening_inherit(name, &listener->sockets)))
        getsockname(listener->sockets[0], &address->any, &(socklen_t){address_length(address)});
    else
        rc = bind_sockets(listener, count, err);
    if (rc == 0)
        rc = listening_keep(name, listener->sockets, listener->socket_count, err);
    free(name);
    return rc < 0 ? -1 : share_sockets(listener, count, err);
}

void listener_close(struct listener *listener)
{
    for (size_t i = 0; i < listener->socket_count; i++)
        if (listener->sockets[i] >= 0)
            close(listener->sockets[i]);
    free(listener->sockets);
}

static void resume_accepting(struct timer *timer)
{
    struct acceptor *acceptor = container_of(timer, struct acceptor, pause);

    if (loop_watch(acceptor->loop, &acceptor->watch, EPOLLIN) < 0)
        loop_set_timer(acceptor->loop, timer, PAUSE_MS);
}

/* New clients wait in the backlog while idle ones make room. */
static void pause_accepting(struct acceptor *acceptor, int cause)
{
    static _Atomic int64_t next_complaint_ms;
    struct loop *loop = acceptor->loop;

    if (loop_now_ms(loop) >= next_complaint_ms) {
        next_complaint_ms = loop_now_ms(loop) + COMPLAINT_EVERY_MS;
        message("cannot accept clients for want of descriptors or memory: %s; raise the limit on "
                "open files, or lower max-connections",
                strerror(cause));
    }
    loop_post(loop, acceptor->shortage);
    loop_watch(loop, &acceptor->watch, 0);
    loop_set_timer(loop, &acceptor->pause, PAUSE_MS);
}

static void accept_clients(struct watch *watch, UNUSED uint32_t events)
{
    struct acceptor *acceptor = container_of(watch, struct acceptor, watch);

    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        struct address peer;
        socklen_t length = sizeof peer;
        int fd = accept4(watch->fd, &peer.any, &length, SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (fd < 0) {
            if (errno == EMFILE || errno == ENFILE || errno == ENOMEM || errno == ENOBUFS)
                pause_accepting(acceptor, errno);
            return;
        }
        peer = address_from_sockaddr(&peer.any);
        acceptor->accepted(acceptor, fd, &peer);
    }
}

void acceptor_start(struct acceptor *acceptor, struct listener *listener, size_t index)
{
    acceptor->watch = (struct watch){.ready = accept_clients, .fd = listener->sockets[index]};
    listener->sockets[index] = -1;
    acceptor->pause.expired = resume_accepting;
    resume_accepting(&acceptor->pause);
}

void acceptor_pause(struct acceptor *acceptor)
{
    loop_cancel_timer(acceptor->loop, &acceptor->pause);
    loop_watch(acceptor->loop, &acceptor->watch, 0);
}

void acceptor_resume(struct acceptor *acceptor)
{
    resume_accepting(&acceptor->pause);
}

void acceptor_stop(struct acceptor *acceptor)
{
    if (acceptor->watch.fd < 0)
        return;
    acceptor_pause(acceptor);
    close(acceptor->watch.fd);
    acceptor->watch.fd = -1;
}
