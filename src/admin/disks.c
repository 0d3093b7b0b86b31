/* Answers about the cache's disks. */
#include <errno.h>

#include "admin/answers.h"
#include "base/json.h"
#include "base/message.h"
#include "base/state.h"
#include "store/manage.h"

static const struct {
    const char *name, *trouble;
} healths[] = {
    [STORE_DISK_OK] = {"ok", NULL},
    [STORE_DISK_LOADING] = {"loading", NULL},
    [STORE_DISK_SLOW] = {"slow", "writes take too long, so new files go elsewhere for now"},
    [STORE_DISK_SILENT] = {"silent", "it does not answer, so its files come from their origins"},
    [STORE_DISK_READ_ONLY] = {"read-only", "it cannot be written, and serves what it has"},
    [STORE_DISK_MISSING] = {"missing", NULL},
    [STORE_DISK_DRAINING] = {"draining", NULL},
    [STORE_DISK_DRAINED] = {"drained", NULL},
};

static void add_disk(struct inquiry *inquiry, const struct store_disk_status *disk)
{
    struct buffer *out = &inquiry->out;
    enum store_health health = disk->health;

    if (health == STORE_DISK_DRAINED && state_is_kept_in(disk->path))
        health = STORE_DISK_DRAINING; /* it cannot be unmounted until lfcd's own files have left */
    json_open(out, NULL, '{');
    json_add_text(out, "path", disk->path);
    json_add_text(out, "state", healths[health].name);
    json_add_number(out, "objects", disk->objects);
    json_add_number(out, "bytes_stored", disk->bytes_stored);
    json_add_number(out, "bytes_passing", disk->bytes_passing);
    if (disk->budget_bytes)
        json_add_number(out, "budget", disk->budget_bytes);
    json_add_number(out, "capacity", disk->capacity_bytes);
    json_add_number(out, "errors", disk->errors);
    json_add_text(out, "trouble",
                  health == STORE_DISK_MISSING ? disk->failure.text : healths[health].trouble);
    inquiry_end_line(inquiry);
}

int answer_disks(struct inquiry *inquiry, struct error *err UNUSED)
{
    struct store_disk_status disk;

    for (size_t cursor = 0; store_describe_disk(inquiry->server->store, &cursor, &disk);)
        add_disk(inquiry, &disk);
    return 0;
}

int answer_drain(struct inquiry *inquiry, struct error *err)
{
    const char *path = inquiry_argument(inquiry, "path");

    if (!(path = store_drain(inquiry->server->store, path ? path : "", err)))
        return -1;
    message("draining %s", path);
    json_open(&inquiry->out, NULL, '{');
    json_add_text(&inquiry->out, "path", path);
    inquiry_end_line(inquiry);
    return 0;
}

int answer_quotas(struct inquiry *inquiry, struct error *err UNUSED)
{
    const struct store_quota *quotas = inquiry->config->quotas.items;

    for (size_t i = 0; i < inquiry->config->quotas.count; i++) {
        json_open(&inquiry->out, NULL, '{');
        json_add_text(&inquiry->out, "service", quotas[i].label);
        json_add_number(&inquiry->out, "bytes_stored",
                        store_quota_used_bytes(inquiry->server->store, quotas[i].label));
        json_add_number(&inquiry->out, "quota", quotas[i].limit_bytes);
        inquiry_end_line(inquiry);
    }
    return 0;
}
