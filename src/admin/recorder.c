#include "admin/recorder.h"

#include <errno.h>

#include "admin/ticker.h"
#include "base/alloc.h"
#include "base/message.h"
#include "proxy/worker.h"
#include "stats/history.h"

enum { UPDATE_MS = 1000, UPDATES_PER_SAVE = 60 };

struct recorder {
    struct server *server;
    struct ticker *ticker;
    char *path; /* NULL if the file there must stay as it is */
    unsigned updates;
    bool has_complained;
};

static struct traffic traffic_of(const struct transaction *transaction)
{
    const struct outcome *outcome = &transaction->outcome;

    if (!transaction->client)
        return (struct traffic){.bytes_fetched = outcome->from_origin};
    if (outcome->is_tunnel)
        return (struct traffic){.requests = 1,
                                .bytes_tunnelled = outcome->bytes + outcome->bytes_up};
    return (struct traffic){
        .requests = 1,
        .hits = outcome_is_hit(outcome),
        .bytes = outcome->bytes,
        .bytes_fetched = outcome->from_origin,
    };
}

static void note_request(const struct transaction *transaction)
{
    const struct outcome *outcome = &transaction->outcome;
    const struct worker *worker = transaction->worker;
    const struct ended_request request = {
        .client = transaction->client ? &transaction->from : NULL,
        .url = transaction->request.url.text,
        .key = outcome->is_tunnel ? NULL : transaction->key,
        .masks_query = !transaction->config->log_queries,
        .verdict = {outcome->refusal, outcome->status, outcome->error != NULL},
        .traffic = traffic_of(transaction),
    };

    history_note(worker->server->history, worker->index, &request);
}

static void save(struct recorder *recorder)
{
    struct error err;
    bool has_failed =
        recorder->path && history_save(recorder->server->history, recorder->path, &err) < 0;

    if (has_failed && !recorder->has_complained)
        message("%s", err.text);
    recorder->has_complained = has_failed;
}

void recorder_update(struct server *server)
{
    struct counters sum = {0};

    server_count(server, &sum);
    history_update(server->history, &sum);
}

static void tick(void *context)
{
    struct recorder *recorder = context;

    recorder_update(recorder->server);
    if (++recorder->updates % UPDATES_PER_SAVE == 0)
        save(recorder);
}

void recorder_resume(struct recorder *recorder)
{
    recorder->ticker = ticker_start("history", UPDATE_MS, tick, recorder);
}

void recorder_pause(struct recorder *recorder)
{
    if (!recorder->ticker)
        return;
    ticker_stop(&recorder->ticker);
    recorder_update(recorder->server);
    save(recorder);
}

struct recorder *recorder_start(struct server *server)
{
    struct recorder *recorder = xcalloc(1, sizeof *recorder);
    struct config *config = server_config(server);
    struct error err;

    recorder->server = server;
    recorder->path = xasprintf("%s/history.json", *(char **)config->cache_dirs.items);
    config_release(&config);
    server->history = history_create(server->worker_count);
    server->note_request = note_request;
    if (history_load(server->history, recorder->path, &err) < 0) {
        message("%s; the status page counts from zero", err.text);
        if (err.code == EPROTO) {
            free(recorder->path);
            recorder->path = NULL;
        }
    }
    recorder_resume(recorder);
    return recorder;
}

void recorder_stop(struct recorder *recorder)
{
    if (!recorder)
        return;

    struct server *server = recorder->server;
    server->note_request = NULL;
    server_await_workers(server);
    recorder_pause(recorder);
    history_destroy(server->history);
    server->history = NULL;
    free(recorder->path);
    free(recorder);
}
