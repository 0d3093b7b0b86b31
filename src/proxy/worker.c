#include "proxy/worker.h"

#include <semaphore.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/thread.h"
#include "proxy/client.h"
#include "proxy/exchange.h"
#include "upstream/driver.h"
#include "upstream/keepalive.h"

enum { IDLE_CLIENTS_SHED = 64 };

/* One of this worker's sockets. */
struct inlet {
    struct acceptor acceptor;
    struct worker *worker;
    const struct service *service;
};

struct visit {
    struct task task;
    struct worker *worker;
    void (*visit)(struct worker *, void *context);
    void *context;
    sem_t done;
};

static void accept_client(struct acceptor *acceptor, int fd, const struct address *peer)
{
    const struct inlet *inlet = container_of(acceptor, struct inlet, acceptor);

    client_accept(inlet->worker, inlet->service, fd, peer);
}

static void shed_idle_clients(struct task *task)
{
    clients_close_idle(container_of(task, struct worker, shed), IDLE_CLIENTS_SHED);
}

static void end_all_work(struct worker *worker)
{
    struct transaction *transaction;

    worker_drain(worker);
    clients_destroy(worker);
    while ((transaction = list_first(&worker->transactions, struct transaction, link)))
        exchange_end(transaction);
    loop_cancel_activities(worker->loop);
}

/* Takes this worker's share of each frontend's sockets: one, unless more were inherited from a
 * process with more workers. */
static void open_inlets(struct worker *worker)
{
    const struct server *server = worker->server;
    size_t workers = worker->config->workers, room = 0;

    for (size_t i = 0; i < server->frontend_count; i++)
        room += server->frontends[i].listener.socket_count / workers + 1;
    worker->inlets = xcalloc(MAX(room, 1), sizeof *worker->inlets);
    for (size_t i = 0; i < server->frontend_count; i++) {
        struct frontend *frontend = &server->frontends[i];

        for (size_t at = worker->index; at < frontend->listener.socket_count; at += workers) {
            struct inlet *inlet = &worker->inlets[worker->inlet_count++];

            *inlet = (struct inlet){
                {.loop = worker->loop, .accepted = accept_client, .shortage = &worker->shed},
                worker,
                frontend->service};
            acceptor_start(&inlet->acceptor, &frontend->listener, at);
        }
    }
}

static void *work(void *argument)
{
    struct worker *worker = argument;

    open_inlets(worker);
    loop_run(worker->loop);
    end_all_work(worker);
    return NULL;
}

struct config_lease *worker_lease_config(struct worker *worker)
{
    worker->lease->users++;
    return worker->lease;
}

void config_lease_release(struct config_lease **lease)
{
    if (*lease && !--(*lease)->users) {
        config_release(&(*lease)->config);
        free(*lease);
    }
    *lease = NULL;
}

void worker_adopt_config(struct worker *worker, struct config *config)
{
    config_lease_release(&worker->lease);
    worker->lease = xmalloc(sizeof *worker->lease);
    *worker->lease = (struct config_lease){config_acquire(config), .users = 1};
    worker->config = config;
}

struct worker *worker_start(struct server *server, size_t index, struct config *config,
                            const struct upstream *shared, struct error *err)
{
    struct worker *worker = xmalloc(sizeof *worker);

    *worker = (struct worker){
        .server = server,
        .index = index,
        .upstream = *shared,
        .shed.run = shed_idle_clients,
        .spare_pipe = {-1, -1},
    };
    worker_adopt_config(worker, config);
    list_init(&worker->clients);
    list_init(&worker->idle_clients);
    list_init(&worker->transactions);
    worker->upstream.counters = &worker->counters;
    worker->upstream.shortage = &worker->shed;
    if (!(worker->upstream.loop = worker->loop = loop_create(err)) ||
        !(worker->upstream.driver = driver_create(worker->loop, err))) {
        worker_destroy(worker);
        return NULL;
    }
    worker->upstream.keepalive = keepalive_create(worker->loop);
    worker->thread = thread_start("worker", work, worker);
    return worker;
}

void worker_set_accepting(struct worker *worker, bool accepts)
{
    for (size_t i = 0; i < worker->inlet_count; i++)
        (accepts ? acceptor_resume : acceptor_pause)(&worker->inlets[i].acceptor);
}

void worker_drain(struct worker *worker)
{
    worker->is_draining = true;
    for (size_t i = 0; i < worker->inlet_count; i++)
        acceptor_stop(&worker->inlets[i].acceptor);
}

static void stop_loop(struct worker *worker, UNUSED void *context)
{
    loop_stop(worker->loop);
}

void worker_stop(struct worker *worker)
{
    worker_visit(worker, stop_loop, NULL);
    pthread_join(worker->thread, NULL);
}

void worker_destroy(struct worker *worker)
{
    keepalive_destroy(worker->upstream.keepalive);
    if (worker->upstream.driver)
        driver_destroy(worker->upstream.driver);
    if (worker->loop)
        loop_destroy(worker->loop);
    if (worker->spare_pipe[0] >= 0) {
        close(worker->spare_pipe[0]);
        close(worker->spare_pipe[1]);
    }
    config_lease_release(&worker->lease);
    buffer_free(&worker->scratch);
    free(worker->inlets);
    free(worker);
}

static void receive_visit(struct task *task)
{
    struct visit *visit = container_of(task, struct visit, task);

    visit->visit(visit->worker, visit->context);
    sem_post(&visit->done);
}

void worker_visit(struct worker *worker, void (*visit)(struct worker *, void *context),
                  void *context)
{
    struct visit call = {
        .task.run = receive_visit, .worker = worker, .visit = visit, .context = context};

    sem_init(&call.done, 0, 0);
    loop_post(worker->loop, &call.task);
    while (sem_wait(&call.done) < 0)
        continue;
    sem_destroy(&call.done);
}
