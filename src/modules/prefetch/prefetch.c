/* The prefetcher's thread, and its hooks. */
#include "base/alloc.h"
#include "base/thread.h"
#include "modules/modules.h"
#include "modules/prefetch/private.h"
#include "proxy/worker.h"

static struct prefetcher *prefetcher_of(struct server *server)
{
    return *server_module_state(server, &prefetch_module);
}

static void note_request(const struct transaction *transaction, enum extent extent)
{
    if (transaction->purpose == PURPOSE_CLIENT && extent != EXTENT_NONE)
        groups_note_request(prefetcher_of(transaction->worker->server), transaction,
                            extent == EXTENT_WHOLE);
}

size_t prefetch_group_of(struct server *server, const char *key,
                         struct follower followers[GROUP_MAX_SIZE - 1])
{
    return groups_followers(prefetcher_of(server), key, followers);
}

static void *run(void *argument)
{
    struct prefetcher *prefetcher = argument;

    loop_run(prefetcher->loop);
    groups_catch_up(prefetcher);
    graph_file_save(prefetcher);
    return NULL;
}

static void stop(struct task *task)
{
    loop_stop(container_of(task, struct prefetcher, stop)->loop);
}

static int create(struct server *server, struct error *err)
{
    struct loop *loop = loop_create(err);

    if (!loop)
        return -1;

    struct prefetcher *prefetcher = xmalloc(sizeof *prefetcher);

    *prefetcher = (struct prefetcher){.server = server,
                                      .loop = loop,
                                      .stop.run = stop,
                                      .inbox_lock = PTHREAD_MUTEX_INITIALIZER,
                                      .graph_lock = PTHREAD_MUTEX_INITIALIZER};
    list_init(&prefetcher->waiting);
    list_init(&prefetcher->running);
    groups_init(prefetcher);
    *server_module_state(server, &prefetch_module) = prefetcher;
    return 0;
}

static int start(struct server *server, UNUSED struct error *err)
{
    struct prefetcher *prefetcher = prefetcher_of(server);

    refill_init(prefetcher);
    prefetcher->thread = thread_start("prefetch", run, prefetcher);
    prefetcher->is_running = true;
    return 0;
}

static void drain(struct server *server)
{
    struct prefetcher *prefetcher = prefetcher_of(server);

    if (!prefetcher || !prefetcher->is_running)
        return;
    store_unobserve(server->store, &prefetcher->observer);
    loop_post(prefetcher->loop, &prefetcher->stop);
    pthread_join(prefetcher->thread, NULL);
    prefetcher->is_running = false;
}

static void destroy(struct server *server)
{
    struct prefetcher *prefetcher = prefetcher_of(server);

    if (!prefetcher)
        return;
    downloads_free(prefetcher);
    groups_free(prefetcher);
    loop_destroy(prefetcher->loop);
    free(prefetcher);
}

const struct module prefetch_module = {
    .serving = note_request, .open = create, .start = start, .drain = drain, .close = destroy};
