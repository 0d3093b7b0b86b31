/* Listening sockets, one for each worker on each address, and the accepting of clients. */
#pragma once

#include "base/loop.h"
#include "config/config.h"

struct client;
struct worker;

/* What a listener is for. */
struct service {
    /* Sets options on a socket before it is bound. May be NULL. */
    int (*prepare)(int fd, int family, struct error *err);
    /* Takes over a new client. */
    void (*serve)(struct client *client);
};

/* One worker's socket. */
struct acceptor {
    const struct listener *listener;
    struct worker *worker;
    struct watch watch;
    struct timer pause;
};

struct listener {
    const struct service *service;
    struct address address;     /* with the port that was bound */
    struct acceptor *acceptors; /* by worker */
    size_t acceptor_count;
};

/* Whether it fails or not, the caller closes the listener, which must not move. */
int listener_open(struct listener *listener, const struct service *service,
                  const struct address *address, size_t workers, struct error *err);
void listener_close(struct listener *listener);

/* Both on the worker's thread. Stopping closes the socket. */
void acceptor_start(struct acceptor *acceptor, struct worker *worker);
void acceptor_stop(struct acceptor *acceptor);
