/* A thread that accepts connections. libmicrohttpd can do that itself, but cannot pause, and may
 * shut down a listening socket that another process shares. */
#pragma once

#include <sys/socket.h>

#include "base/error.h"

struct accept_thread;

/* Takes over a descriptor, which does not block. */
typedef void accept_handler(void *context, int fd, const struct sockaddr *peer, socklen_t length);

/* `listener` must not block, and stays the caller's. */
struct accept_thread *accept_thread_start(int listener, accept_handler *handle, void *context,
                                          struct error *err);

/* Clears the pointer, which may be NULL. */
void accept_thread_stop(struct accept_thread **thread);
