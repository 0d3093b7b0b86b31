#include "proxy/worker.h"

#include <semaphore.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/thread.h"
#include "proxy/exchange.h"
#include "proxy/frontend.h"
#include "proxy/listener.h"
#include "upstream/driver.h"

struct visit {
    struct task task;
    struct worker *worker;
    void (*visit)(struct worker *, void *context);
    void *context;
    sem_t done;
};

static void end_all_work(struct worker *worker)
{
    struct activity *activity;

    worker_drain(worker);
    list_for_each(exchange, &worker->exchanges, struct exchange, link)
        exchange_destroy(exchange);
    list_for_each(client, &worker->clients, struct client, link)
        client_close(client);
    frontend_destroy(worker->frontend);
    worker->frontend = NULL;
    list_for_each(client, &worker->clients, struct client, link)
        client_destroy(client);
    while ((activity = list_first(&worker->activities, struct activity, link)))
        activity->cancel(activity);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    const struct server *server = worker->server;

    for (size_t i = 0; i < server->listener_count; i++)
        acceptor_start(&server->listeners[i].acceptors[worker->index], worker);
    heartbeat_start(&worker->heartbeat, worker);
    loop_run(worker->loop);
    end_all_work(worker);
    return NULL;
}

struct worker *worker_start(struct server *server, size_t index, struct error *err)
{
    struct worker *worker = xcalloc(1, sizeof *worker);

    worker->server = server;
    worker->index = index;
    worker->config = server_config(server);
    worker->spare_pipe[0] = worker->spare_pipe[1] = -1;
    list_init(&worker->clients);
    list_init(&worker->idle_clients);
    list_init(&worker->exchanges);
    list_init(&worker->activities);
    if (!(worker->loop = loop_create(err)) ||
        !(worker->driver = driver_create(worker->loop, err)) ||
        !(worker->frontend = frontend_create(worker->loop, err))) {
        worker_destroy(worker);
        return NULL;
    }
    worker->thread = thread_start("worker", work, worker);
    return worker;
}

void worker_drain(struct worker *worker)
{
    const struct server *server = worker->server;

    worker->is_draining = true;
    heartbeat_stop(&worker->heartbeat);
    for (size_t i = 0; i < server->listener_count; i++)
        acceptor_stop(&server->listeners[i].acceptors[worker->index]);
    list_for_each(client, &worker->clients, struct client, link)
        if (client_is_idle(client) || client->state == CLIENT_TUNNELLED)
            client_close(client);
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
    if (worker->driver)
        driver_destroy(worker->driver);
    if (worker->loop)
        loop_destroy(worker->loop);
    if (worker->spare_pipe[0] >= 0) {
        close(worker->spare_pipe[0]);
        close(worker->spare_pipe[1]);
    }
    config_release(&worker->config);
    buffer_free(&worker->scratch);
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
