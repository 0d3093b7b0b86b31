/* Answers about the other nodes of a cluster, and purges among them. */
#include "admin/peers.h"

#include "admin/answers.h"
#include "base/json.h"
#include "base/message.h"
#include "peer/node/node.h"

static const enum directory_notice_kind notice_kinds[PURGE_KINDS] = {
    [PURGE_URL] = DIRECTORY_PURGE_KEY,
    [PURGE_PREFIX] = DIRECTORY_PURGE_PREFIX,
    [PURGE_RULE] = DIRECTORY_PURGE_RULE,
};

int answer_peers(struct inquiry *inquiry, struct error *err UNUSED)
{
    json_open(&inquiry->out, NULL, '{');
    if (inquiry->server->node) {
        node_report(inquiry->server->node, &inquiry->out);
    } else {
        json_open(&inquiry->out, "peers", '[');
        json_close(&inquiry->out, ']');
    }
    inquiry_end_line(inquiry);
    return 0;
}

int peers_purge(struct server *server, enum purge_kind kind, const char *text, struct buffer *json,
                struct error *err)
{
    struct node_purge_result result;

    if (node_purge(server->node, notice_kinds[kind], text, &result, err) < 0)
        return -1;
    json_add_number(json, "nodes_purged", result.confirmed);
    json_add_number(json, "nodes_pending", result.unconfirmed);
    json_add_bool(json, "queued", result.is_queued);
    return 0;
}

void peers_obey_purge(struct server *server, enum directory_notice_kind notice_kind,
                      const char *text)
{
    struct error err;

    for (enum purge_kind kind = 0; kind < PURGE_KINDS; kind++)
        if (notice_kinds[kind] == notice_kind &&
            purge_files(server, kind, text, &(size_t){0}, &err) < 0)
            message("cannot carry out another node's purge: %s", err.text);
}
