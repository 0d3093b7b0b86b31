/* Answers about the other nodes of a cluster, and purges among them. */
#include "admin/peers.h"

#include <assert.h>

#include "admin/answers.h"
#include "base/json.h"
#include "base/message.h"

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

int peers_purge(struct server *server, enum purge_kind kind, const char *text, size_t *removed,
                struct node_purge_result *others, struct error *err)
{
    if (purge_check(server, kind, text, err) < 0)
        return -1;
    struct ban *ban = node_purge_begin(server->node, notice_kinds[kind], text, err);
    int rc = purge_files(server, kind, text, removed, err);

    if (!ban)
        return -1;
    *others = node_purge_finish(server->node, ban);
    return rc;
}

static enum purge_kind kind_of(enum directory_notice_kind notice_kind)
{
    enum purge_kind kind = 0;

    while (notice_kinds[kind] != notice_kind) {
        kind++;
        assert(kind < PURGE_KINDS);
    }
    return kind;
}

void peers_obey_purge(struct server *server, enum directory_notice_kind notice_kind,
                      const char *text)
{
    struct error err;

    if (purge_files(server, kind_of(notice_kind), text, &(size_t){0}, &err) < 0)
        message("cannot carry out another node's purge: %s", err.text);
}

bool peers_purge_covers(struct server *server, enum directory_notice_kind notice_kind,
                        const char *text, const char *key)
{
    return purge_covers(server, kind_of(notice_kind), text, key);
}
