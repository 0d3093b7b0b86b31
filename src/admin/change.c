/* Answers that change what the cache holds. */
#include <stdlib.h>
#include <string.h>

#include "admin/answers.h"
#include "admin/listed.h"
#include "admin/peers.h"
#include "admin/subject.h"
#include "base/clock.h"
#include "base/json.h"
#include "store/manage.h"

static int purge_by(struct inquiry *inquiry, enum purge_kind kind, const char *text,
                    bool includes_peers, struct error *err)
{
    struct node_purge_result others;
    size_t removed;

    if (includes_peers ? peers_purge(inquiry->server, kind, text, &removed, &others, err) < 0
                       : purge_files(inquiry->server, kind, text, &removed, err) < 0)
        return -1;
    json_open(&inquiry->out, NULL, '{');
    json_add_number(&inquiry->out, "purged", removed);
    if (includes_peers) {
        json_add_number(&inquiry->out, "nodes_purged", others.nodes_purged);
        json_add_number(&inquiry->out, "nodes_pending", others.nodes_pending);
        json_add_bool(&inquiry->out, "queued", others.is_queued);
    }
    inquiry_end_line(inquiry);
    return 0;
}

static int purge(struct inquiry *inquiry, bool includes_peers, struct error *err)
{
    for (enum purge_kind kind = 0; kind < PURGE_KINDS; kind++) {
        const char *text = inquiry_argument(inquiry, purge_kind_names[kind]);

        if (!text)
            continue;

        char *unmasked = kind == PURGE_URL ? listed_unmask(inquiry->server->store, text) : NULL;
        int rc = purge_by(inquiry, kind, unmasked ? unmasked : text, includes_peers, err);

        free(unmasked);
        return rc;
    }
    return error_mistake(err, "name a url, a prefix or a rule");
}

int answer_purge(struct inquiry *inquiry, struct error *err)
{
    return purge(inquiry, inquiry->server->node, err);
}

int answer_local_purge(struct inquiry *inquiry, struct error *err)
{
    return purge(inquiry, false, err);
}

struct verifier {
    struct inquiry *inquiry;
    int64_t reported_ms;
};

static bool write_verification(struct inquiry *inquiry, const struct store_verification *progress)
{
    json_open(&inquiry->out, NULL, '{');
    json_add_number(&inquiry->out, "files", progress->files_total);
    json_add_number(&inquiry->out, "files_checked", progress->files_checked);
    json_add_number(&inquiry->out, "bytes_checked", progress->bytes_checked);
    json_add_number(&inquiry->out, "files_damaged", progress->files_damaged);
    json_add_number(&inquiry->out, "blocks_damaged", progress->blocks_damaged);
    return inquiry_end_line(inquiry);
}

static bool follow_verification(const struct store_verification *progress, void *context)
{
    struct verifier *verifier = context;
    int64_t now_ms = clock_monotonic_ms();

    if (now_ms - verifier->reported_ms < PROGRESS_MS)
        return true;
    verifier->reported_ms = now_ms;
    return write_verification(verifier->inquiry, progress);
}

int answer_verify(struct inquiry *inquiry, struct error *err)
{
    struct verifier verifier = {.inquiry = inquiry};
    struct store_verification progress = {0};
    int rc = store_verify(inquiry->server->store, &progress, follow_verification, &verifier, err);

    write_verification(inquiry, &progress);
    return rc;
}
