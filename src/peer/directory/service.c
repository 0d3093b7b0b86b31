#include "peer/directory/service.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "base/pool.h"
#include "base/thread.h"
#include "peer/directory/answer.h"

enum {
    TEND_INTERVAL_MS = 200,
    SWEEP_INTERVAL_MS = 60000, /* for what was announced just as its holder went */
    SWEEP_PAUSE_MS = 5,        /* between batches, to let look-ups in */
    MAX_HELPERS = 16,
    MAX_QUEUED_MS = 2000,
};

struct directory_service {
    struct state *state;
    struct roster roster;
    int64_t silence_ms;
    struct pool *helpers; /* for a store that is across the network */
    pthread_t upkeep;
    pthread_mutex_t lock;
    pthread_cond_t stop;
    bool stopping;

    /* The upkeep thread's own. */
    int64_t next_tend_ms, next_sweep_ms;
    uint64_t swept_roster;
    bool failing;
};

struct deferred {
    struct job job;
    struct directory_service *service;
    struct peer_request *request;
    int64_t deadline_ms;
};

static void respond(struct directory_service *service, struct peer_request *visit)
{
    struct wire wire = wire_reader(visit->body.data, visit->body.length);
    struct directory_request request = {0};
    struct directory_reply reply = {0};
    struct buffer body = {0};
    struct error err;
    unsigned status = MHD_HTTP_BAD_REQUEST;

    wire_request(&wire, &request);
    if (request.verb == DIRECTORY_HEARTBEAT)
        peer_complete_address(visit, &request.member.node.address);
    if (wire_ended(&wire))
        status = directory_answer(&service->roster, &request, &reply, &err);
    else
        error_set(&err, "the message is malformed");
    if (status == DIRECTORY_STATUS_OK) {
        wire = wire_writer(&body);
        wire_reply(&wire, request.verb, &reply);
        peer_reply(visit, status, body.data, body.length);
    } else {
        peer_reply_error(visit, status, &err);
    }
    buffer_free(&body);
    directory_reply_free(&reply);
    directory_request_free(&request);
}

static void respond_later(struct job *job)
{
    struct deferred *deferred = container_of(job, struct deferred, job);

    if (clock_monotonic_ms() < deferred->deadline_ms)
        respond(deferred->service, deferred->request);
    else
        peer_reply_error(deferred->request, DIRECTORY_STATUS_STORE_FAILED,
                         &(struct error){.text = "the directory's store is too slow"});
    free(deferred);
}

void directory_service_handle(struct directory_service *service, struct peer_request *request)
{
    if (!service->helpers) {
        respond(service, request);
        return;
    }
    struct deferred *deferred = xmalloc(sizeof *deferred);
    *deferred = (struct deferred){.job.work = respond_later,
                                  .service = service,
                                  .request = request,
                                  .deadline_ms = clock_monotonic_ms() + MAX_QUEUED_MS};
    peer_defer(request);
    pool_submit(service->helpers, &deferred->job, NULL);
}

static int tend(struct directory_service *service, struct error *err)
{
    struct directory_progress progress;
    int64_t now_ms = clock_monotonic_ms();

    if (now_ms >= service->next_tend_ms) {
        service->next_tend_ms = now_ms + TEND_INTERVAL_MS;
        if (service->state->ops->tend(service->state, service->silence_ms, err) < 0 ||
            roster_refresh(&service->roster, &progress, err) < 0)
            return -1;
        if (progress.roster != service->swept_roster)
            service->next_sweep_ms = now_ms;
        service->swept_roster = progress.roster;
    }
    if (now_ms < service->next_sweep_ms)
        return 0;
    bool more;
    if (directory_sweep(&service->roster, &more, err) < 0)
        return -1;
    service->next_sweep_ms = clock_monotonic_ms() + (more ? SWEEP_PAUSE_MS : SWEEP_INTERVAL_MS);
    return 0;
}

/* Returns when to come back. */
static int64_t tend_and_report(struct directory_service *service)
{
    struct error err;
    bool failing = tend(service, &err) < 0;

    if (failing && !service->failing)
        message("the directory's store fails: %s", err.text);
    else if (!failing && service->failing)
        message("the directory's store works again");
    service->failing = failing;
    return failing ? service->next_tend_ms : MIN(service->next_tend_ms, service->next_sweep_ms);
}

static void *run_upkeep(void *context)
{
    struct directory_service *service = context;

    for (bool stopping = false; !stopping;) {
        int64_t deadline_ms = tend_and_report(service);

        pthread_mutex_lock(&service->lock);
        while (!service->stopping && thread_wait_until(&service->stop, &service->lock, deadline_ms))
            continue;
        stopping = service->stopping;
        pthread_mutex_unlock(&service->lock);
    }
    return NULL;
}

struct directory_service *directory_service_start(const char *location, int64_t silence_ms,
                                                  struct error *err)
{
    struct state *state = state_open(location, err);

    if (!state)
        return NULL;
    struct directory_service *service = xcalloc(1, sizeof *service);
    service->state = state;
    service->silence_ms = silence_ms;
    roster_init(&service->roster, state);
    if (state->is_remote)
        service->helpers = pool_create("directory", MAX_HELPERS);
    pthread_mutex_init(&service->lock, NULL);
    pthread_cond_init(&service->stop, NULL);
    service->upkeep = thread_start("directory-tend", run_upkeep, service);
    return service;
}

void directory_service_stop(struct directory_service *service)
{
    if (!service)
        return;
    pthread_mutex_lock(&service->lock);
    service->stopping = true;
    pthread_cond_signal(&service->stop);
    pthread_mutex_unlock(&service->lock);
    pthread_join(service->upkeep, NULL);
    if (service->helpers)
        pool_destroy(service->helpers);
    roster_free(&service->roster);
    service->state->ops->close(service->state);
    pthread_cond_destroy(&service->stop);
    pthread_mutex_destroy(&service->lock);
    free(service);
}
