#include "proxy/listener.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/message.h"
#include "proxy/client.h"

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
        return error_sys(err, errno, "cannot listen on %s", address_format(address).text);
    set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    set_option(fd, SOL_SOCKET, SO_REUSEPORT, shares_port);
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1); /* clients inherit it */
    if (family == AF_INET6)
        set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);

    int rc = listener->service->prepare ? listener->service->prepare(fd, family, err) : 0;
    if (rc == 0 &&
        (bind(fd, &address->any, length) < 0 || getsockname(fd, &address->any, &length) < 0 ||
         (shares_port && listen(fd, BACKLOG) < 0)))
        rc = error_sys(err, errno, "cannot listen on %s", address_format(address).text);
    if (rc == 0)
        return fd;
    close(fd);
    return -1;
}

int listener_open(struct listener *listener, const struct service *service,
                  const struct address *address, size_t workers, struct error *err)
{
    *listener = (struct listener){service, *address, xcalloc(workers, sizeof(struct acceptor)), 0};

    /* Sockets that share their port would quietly share it with another lfcd too. */
    int probe = bind_socket(listener, false, err);
    if (probe < 0)
        return -1;
    close(probe);

    while (listener->acceptor_count < workers) {
        int fd = bind_socket(listener, true, err);

        if (fd < 0)
            return -1;
        listener->acceptors[listener->acceptor_count++] =
            (struct acceptor){.listener = listener, .watch.fd = fd};
    }
    return 0;
}

void listener_close(struct listener *listener)
{
    for (size_t i = 0; i < listener->acceptor_count; i++)
        if (listener->acceptors[i].watch.fd >= 0)
            close(listener->acceptors[i].watch.fd);
    free(listener->acceptors);
}

static void resume_accepting(struct timer *timer)
{
    struct acceptor *acceptor = container_of(timer, struct acceptor, pause);

    if (loop_watch(acceptor->worker->loop, &acceptor->watch, EPOLLIN) < 0)
        loop_set_timer(acceptor->worker->loop, timer, PAUSE_MS);
}

/* New clients wait in the backlog while idle ones make room. */
static void pause_accepting(struct acceptor *acceptor, int cause)
{
    static _Atomic int64_t next_complaint_ms;
    struct loop *loop = acceptor->worker->loop;

    if (loop_now_ms(loop) >= next_complaint_ms) {
        next_complaint_ms = loop_now_ms(loop) + COMPLAINT_EVERY_MS;
        message("cannot accept clients for want of descriptors or memory: %s", strerror(cause));
    }
    clients_close_idle(acceptor->worker, ACCEPTS_PER_TURN);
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
        acceptor->listener->service->serve(
            client_create(acceptor->worker, acceptor->listener, fd, &peer));
    }
}

void acceptor_start(struct acceptor *acceptor, struct worker *worker)
{
    acceptor->worker = worker;
    acceptor->watch.ready = accept_clients;
    acceptor->pause.expired = resume_accepting;
    resume_accepting(&acceptor->pause);
}

void acceptor_stop(struct acceptor *acceptor)
{
    if (acceptor->watch.fd < 0)
        return;
    loop_cancel_timer(acceptor->worker->loop, &acceptor->pause);
    loop_watch(acceptor->worker->loop, &acceptor->watch, 0);
    close(acceptor->watch.fd);
    acceptor->watch.fd = -1;
}
