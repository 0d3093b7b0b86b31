#include "admin/chronicler.h"

#include <errno.h>

#include "admin/history.h"
#include "admin/ticker.h"
#include "base/alloc.h"
#include "base/message.h"
#include "proxy/exchange.h"

enum { UPDATE_MS = 1000, UPDATES_PER_SAVE = 60 };

struct chronicler {
    struct server *server;
    struct ticker *ticker;
    char *path; /* NULL if the file there must stay as it is */
    unsigned updates;
    bool has_complained;
};

static void note_request(const struct exchange *exchange)
{
    const struct outcome *outcome = &exchange->outcome;

    if (!exchange->key || outcome->is_tunnel)
        return;
    history_note(exchange->worker->server->history,
                 &(struct ended_request){
                     .url = exchange->request.url.text,
                     .key = exchange->key,
                     .rule = exchange->rule ? exchange->rule->name : NULL,
                     .masks_query = !exchange->config->log_queries,
                     .refusal = outcome->refusal,
                     .bytes = exchange->reply.body_bytes,
                     .bytes_saved = outcome->from_cache + outcome->from_peers,
                 });
}

static void save(struct chronicler *chronicler)
{
    struct error err;
    bool has_failed =
        chronicler->path && history_save(chronicler->server->history, chronicler->path, &err) < 0;

    if (has_failed && !chronicler->has_complained)
        message("%s", err.text);
    chronicler->has_complained = has_failed;
}

static void tick(void *context)
{
    struct chronicler *chronicler = context;

    history_update(chronicler->server->history, chronicler->server);
    if (++chronicler->updates % UPDATES_PER_SAVE == 0)
        save(chronicler);
}

struct chronicler *chronicler_start(struct server *server)
{
    struct chronicler *chronicler = xcalloc(1, sizeof *chronicler);
    struct config *config = server_config(server);
    struct error err;

    chronicler->server = server;
    chronicler->path = xasprintf("%s/history.json", *(char **)config->cache_dirs.items);
    config_release(&config);
    server->history = history_create();
    server->note_request = note_request;
    if (history_load(server->history, chronicler->path, &err) < 0) {
        message("%s; the status page counts from zero", err.text);
        if (err.code == EPROTO) {
            free(chronicler->path);
            chronicler->path = NULL;
        }
    }
    chronicler->ticker = ticker_start("history", UPDATE_MS, tick, chronicler);
    return chronicler;
}

void chronicler_stop(struct chronicler *chronicler)
{
    if (!chronicler)
        return;

    struct server *server = chronicler->server;
    server->note_request = NULL;
    server_await_workers(server);
    ticker_stop(&chronicler->ticker);
    history_update(server->history, server);
    save(chronicler);
    history_destroy(server->history);
    server->history = NULL;
    free(chronicler->path);
    free(chronicler);
}
