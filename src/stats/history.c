#include "stats/history.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/json.h"
#include "base/json_member.h"
#include "base/table.h"
#include "log/transfer.h"
#include "stats/timeline.h"

enum { FORMAT_VERSION = 1, REMEMBERED_REFUSALS = 1 << 16, REFUSAL_MASK = 0xff };

struct history {
    /* By a key's hash: that hash, with the reason in place of its low bits. Needs no lock. */
    _Atomic uint64_t refusals[REMEMBERED_REFUSALS];

    pthread_mutex_t lock;
    uint64_t since;                                          /* Unix seconds */
    uint64_t earlier[COUNTER_COUNT], current[COUNTER_COUNT]; /* runs */
    struct timeline timeline;
    struct ranking rules, files, reasons;
};

static const char *const counter_names[] = {
#define X(constant, name, help) name,
    COUNTERS(X)
#undef X
};

struct history *history_create(void)
{
    struct history *history = xcalloc(1, sizeof *history);

    pthread_mutex_init(&history->lock, NULL);
    history->since = (uint64_t)clock_unix_seconds();
    return history;
}

void history_destroy(struct history *history)
{
    ranking_free(&history->rules);
    ranking_free(&history->files);
    ranking_free(&history->reasons);
    pthread_mutex_destroy(&history->lock);
    free(history);
}

static _Atomic uint64_t *refusal_slot(struct history *history, const char *key, uint64_t *tag)
{
    uint64_t hash = table_hash(key, strlen(key));

    *tag = hash & ~(uint64_t)REFUSAL_MASK;
    return &history->refusals[hash % REMEMBERED_REFUSALS];
}

enum refusal history_refusal(struct history *history, const char *key)
{
    uint64_t tag, entry = *refusal_slot(history, key, &tag);

    return (entry ^ tag) < REFUSAL_COUNT ? (enum refusal)(entry ^ tag) : REFUSAL_NONE;
}

void history_note(struct history *history, const struct ended_request *request)
{
    const struct traffic traffic = {1, request->bytes, request->bytes_saved};
    struct buffer url = {0};
    uint64_t tag;
    _Atomic uint64_t *slot = refusal_slot(history, request->key, &tag);

    atomic_store_explicit(slot, tag | request->refusal, memory_order_relaxed);
    if (request->bytes_saved)
        url_add_masked(&url, request->url, request->masks_query);
    pthread_mutex_lock(&history->lock);
    ranking_add(&history->rules, request->rule ? request->rule : "", &traffic);
    if (request->refusal)
        ranking_add(&history->reasons, refusal_name(request->refusal), &traffic);
    if (url.data)
        ranking_add(&history->files, url.data, &traffic);
    pthread_mutex_unlock(&history->lock);
    buffer_free(&url);
}

void history_update(struct history *history, const struct counters *sum)
{
    uint64_t gained[COUNTER_COUNT];

    pthread_mutex_lock(&history->lock);
    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        /* Another thread may have come in between with later counts. */
        gained[i] = MAX(sum->values[i], history->current[i]) - history->current[i];
        history->current[i] += gained[i];
    }
    timeline_add(&history->timeline, (uint64_t)clock_unix_seconds(),
                 (uint64_t[FLOWS]){[FLOW_DELIVERED] = gained[COUNTER_BYTES_SERVED],
                                   [FLOW_FETCHED] = gained[COUNTER_BYTES_FROM_ORIGIN]});
    pthread_mutex_unlock(&history->lock);
}

void history_write(struct history *history, size_t most_files, struct buffer *out)
{
    pthread_mutex_lock(&history->lock);
    json_add_number(out, "since", history->since);
    json_open(out, "totals", '{');
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        json_add_number(out, counter_names[i], history->earlier[i] + history->current[i]);
    json_close(out, '}');
    ranking_write(&history->rules, RANKING_PLACES, out, "rules");
    ranking_write(&history->reasons, RANKING_PLACES, out, "reasons");
    json_add_number(out, "file_count", history->files.count);
    ranking_write(&history->files, most_files, out, "files");
    timeline_write(&history->timeline, out, "timeline");
    pthread_mutex_unlock(&history->lock);
}

static void restore(struct history *history, const json_t *saved)
{
    pthread_mutex_lock(&history->lock);
    history->since = count_of(saved, "since");
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        history->earlier[i] = count_of(json_object_get(saved, "totals"), counter_names[i]);
    ranking_restore(&history->rules, json_object_get(saved, "rules"));
    ranking_restore(&history->reasons, json_object_get(saved, "reasons"));
    ranking_restore(&history->files, json_object_get(saved, "files"));
    timeline_restore(&history->timeline, json_object_get(saved, "timeline"));
    pthread_mutex_unlock(&history->lock);
}

int history_load(struct history *history, const char *path, struct error *err)
{
    FILE *file = fopen(path, "re");
    json_error_t fault;
    int rc = 0;

    if (!file)
        return errno == ENOENT ? 0 : error_sys(err, errno, "cannot read %s", path);

    json_t *saved = json_loadf(file, 0, &fault);
    uint64_t version = count_of(saved, "format");

    if (version == FORMAT_VERSION) {
        restore(history, saved);
    } else if (version > FORMAT_VERSION) {
        rc = error_set(err, "%s is from a newer version", path);
        err->code = EPROTO;
    } else {
        rc = error_set(err, "%s is damaged: %s", path, saved ? "it names no format" : fault.text);
    }
    json_decref(saved);
    fclose(file);
    return rc;
}

static bool write_durably(const char *path, const struct buffer *text)
{
    FILE *file = fopen(path, "we");

    if (!file)
        return false;

    bool written = fputs(text->data, file) >= 0 && fflush(file) == 0 && fsync(fileno(file)) == 0;
    return fclose(file) == 0 && written;
}

int history_save(struct history *history, const char *path, struct error *err)
{
    char *draft = xasprintf("%s.new", path);
    struct buffer text = {0};
    int rc = 0;

    json_open(&text, NULL, '{');
    json_add_number(&text, "format", FORMAT_VERSION);
    history_write(history, RANKING_PLACES, &text);
    json_close(&text, '}');
    if (!write_durably(draft, &text) || rename(draft, path) < 0) {
        rc = error_sys(err, errno, "cannot save %s", path);
        unlink(draft);
    }
    buffer_free(&text);
    free(draft);
    return rc;
}
