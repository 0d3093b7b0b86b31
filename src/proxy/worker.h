/* One serving thread. Only that thread touches a worker, but for its counters and loop_post(). */
#pragma once

#include "base/buffer.h"
#include "base/loop.h"
#include "proxy/gateway/heartbeat.h"
#include "proxy/server.h"

/* Something under way on a worker that must end before the worker does. */
struct activity {
    struct list link;
    void (*cancel)(struct activity *activity); /* ends it at once, which unlinks it */
};

struct worker {
    struct server *server;
    size_t index;
    pthread_t thread;
    struct loop *loop;
    struct config *config; /* the server's, as of the last reload */
    struct frontend *frontend;
    struct driver *driver;

    struct list clients, idle_clients; /* the longest idle first */
    struct list exchanges;
    struct list activities;
    struct heartbeat heartbeat;
    bool is_draining;

    int spare_pipe[2];     /* empty, for the next tunnel that has something to move; or -1 */
    struct buffer scratch; /* for use within one function */
    struct counters counters;
};

struct worker *worker_start(struct server *server, size_t index, struct error *err);

/* Stops accepting, and closes the connections that are not in a transfer. On its own thread. */
void worker_drain(struct worker *worker);

/* Ends all that is left, and then the thread. Its loop takes posts until worker_destroy(). */
void worker_stop(struct worker *worker);
void worker_destroy(struct worker *worker);

/* Has the worker's thread call `visit`, and waits for that. Not for workers. */
void worker_visit(struct worker *worker, void (*visit)(struct worker *, void *context),
                  void *context);

static inline void worker_count(struct worker *worker, enum counter counter, uint64_t amount)
{
    counters_add(&worker->counters, counter, amount);
}
