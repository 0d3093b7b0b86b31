#include "admin/recorder.h"

#include <errno.h>

#include "admin/ticker.h"
#include "base/alloc.h"
#include "base/message.h"
#include "base/state.h"
#include "proxy/worker.h"
#include "stats/history.h"

enum { UPDATE_MS = 1000, UPDATES_PER_SAVE = 60 };

static const char FILE_NAME[] = "history.json";

struct recorder {
    struct server *server;
    struct ticker *ticker;
    bool is_file_foreign; /* it must stay as it is */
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
    char *path = state_path(FILE_NAME);
    struct error err;
    bool has_failed =
        !recorder->is_file_foreign && history_save(recorder->server->history, path, &err) < 0;

    if (has_failed && !recorder->has_complained)
        message("%s", err.text);
    recorder->has_complained = has_failed;
    free(path);
    state_copy();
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
    char *path = state_path(FILE_NAME);
    struct error err;

    recorder->server = server;
    server->history = history_create(server->worker_count);
    server->note_request = note_request;
    if (history_load(server->history, path, &err) < 0) {
        message("%s; the status page counts from zero", err.text);
        recorder->is_file_foreign = err.code == EPROTO;
    }
    free(path);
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
    free(recorder);
}
