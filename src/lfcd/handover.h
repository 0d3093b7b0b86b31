/* How one lfcd starts its successor, and how the two take turns.
 *
 *     old                                    new
 *     successor_start()         ---------->  predecessor_meet(): inherits the listening sockets
 *       serves as usual                      reads its configuration, drops privileges
 *                               <-- opened   predecessor_await()
 *     stops accepting, releases the store
 *     successor_let_serve()     go ------->  opens the store, starts its threads
 *                               <-- serving  predecessor_dismiss()
 *     drains
 *
 * The new process may instead report a failure at any point, or die, or hang. Clients that connect
 * between the two wait in the sockets' queues. Every release must keep to these messages. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "base/error.h"

struct successor {
    pid_t pid; /* 0 until it is known */
    char version[64];
    pid_t child; /* the process that was spawned, until it has been waited for */
    int channel;
};

/* Runs the program now installed where this one was found, with the same arguments. Whether it
 * fails or not, end with successor_kill() or successor_leave(). */
int successor_start(struct successor *successor, char **argv, struct error *err);
int successor_let_serve(struct successor *successor, struct error *err);
void successor_kill(struct successor *successor);
void successor_leave(struct successor *successor);

/* Call first, while there are no threads. Returns the channel to the previous process, or -1 if
 * there is none; the other functions then do nothing. */
int predecessor_meet(void);
int predecessor_await(int channel, struct error *err);
void predecessor_dismiss(int channel); /* closes it */
void predecessor_report_failure(int channel, const char *text);
