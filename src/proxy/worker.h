/* One serving thread. Only that thread touches a worker, but for its counters and loop_post(). */
#pragma once

#include "base/buffer.h"
#include "proxy/server.h"
#include "upstream/upstream.h"

/* A worker's one reference to a configuration. Its requests share that, so that they need not write
 * to a count that all workers see. */
struct config_lease {
    struct config *config;
    size_t users;
};

struct worker {
    struct server *server;
    size_t index;
    pthread_t thread;
    struct loop *loop;
    struct config *config;      /* the server's, as of the last reload */
    struct config_lease *lease; /* of that */
    struct upstream upstream;

    struct inlet *inlets;
    size_t inlet_count;
    struct list clients, idle_clients; /* the longest idle first */
    struct list transactions;
    struct task shed; /* idle clients, for want of descriptors */
    bool is_draining;

    int spare_pipe[2];     /* empty, for the next tunnel that has something to move; or -1 */
    struct buffer scratch; /* for use within one function */
    struct counters counters;
};

/* `shared` has the members that all workers' upstreams have in common. */
struct worker *worker_start(struct server *server, size_t index, struct config *config,
                            const struct upstream *shared, struct error *err);

/* These two on its own thread. A draining worker accepts no more, and keeps no connection alive. */
void worker_set_accepting(struct worker *worker, bool accepts);
void worker_drain(struct worker *worker);

/* Ends all that is left, and then the thread. Its loop takes posts until worker_destroy(). */
void worker_stop(struct worker *worker);
void worker_destroy(struct worker *worker);

/* On its own thread. A lease lasts until it is released, which clears the pointer. */
void worker_adopt_config(struct worker *worker, struct config *config);
struct config_lease *worker_lease_config(struct worker *worker);
void config_lease_release(struct config_lease **lease);

/* Has the worker's thread call `visit`, and waits for that. Not for workers. */
void worker_visit(struct worker *worker, void (*visit)(struct worker *, void *context),
                  void *context);

static inline void worker_count(struct worker *worker, enum counter counter, uint64_t amount)
{
    counters_add(&worker->counters, counter, amount);
}
