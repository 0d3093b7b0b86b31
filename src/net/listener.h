/* Listening sockets, one for each worker on each address, and the accepting of connections. */
#pragma once

#include "base/address.h"
#include "base/loop.h"

struct listener {
    struct address address; /* with the port that was bound */
    /* Sets options on a socket before it is bound. May be NULL. */
    void (*prepare)(int fd, int family);
    int *sockets; /* -1 once an acceptor has taken it */
    size_t socket_count;
};

/* Binds `count` sockets to its address, or inherits at least as many. Whether it fails or not, the
 * caller closes the listener. */
int listener_open(struct listener *listener, size_t count, struct error *err);
void listener_close(struct listener *listener);

/* One socket of a listener, on one loop. Its owner sets the first three members. */
struct acceptor {
    struct loop *loop;
    void (*accepted)(struct acceptor *acceptor, int fd, const struct address *peer);
    struct task *shortage; /* posted when descriptors or memory have run out */
    struct watch watch;
    struct timer pause;
};

/* Both on the loop's thread. Starting takes a socket over, and stopping closes it. */
void acceptor_start(struct acceptor *acceptor, struct listener *listener, size_t index);
void acceptor_stop(struct acceptor *acceptor);

/* Meanwhile connections wait in the socket's queue, or go to another process that has it. */
void acceptor_pause(struct acceptor *acceptor);
void acceptor_resume(struct acceptor *acceptor);
