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
#include "log/transfer.h"
#include "stats/timeline.h"

enum { FORMAT_VERSION = 1, MAX_NAMES = 4096 };

/* What one worker has noted since the last update. */
struct notes {
    pthread_mutex_t lock;
    struct noted {
        struct ranking clients, files, reasons;
    } noted;
};

struct history {
    struct verdicts verdicts;
    struct notes *notes;
    size_t worker_count;

    pthread_mutex_t lock;
    uint64_t since;                  /* Unix seconds */
    uint64_t earlier[COUNTER_COUNT]; /* runs */
    struct counters current;         /* as of the last update */
    struct timeline timeline;
    struct ranking services, files, reasons;
    struct usage usage;
};

static const struct noted NOTHING_NOTED = {
    .clients.places = USAGE_MAX_CLIENTS,
    .files.places = MAX_NAMES,
    .reasons.places = REFUSAL_COUNT,
};

static const char *const counter_names[] = {
#define X(constant, name, help) name,
    COUNTERS(X)
#undef X
};

struct history *history_create(size_t worker_count)
{
    struct history *history = xcalloc(1, sizeof *history);

    history->notes = xcalloc(worker_count, sizeof *history->notes);
    history->worker_count = worker_count;
    for (size_t i = 0; i < worker_count; i++)
        history->notes[i] = (struct notes){PTHREAD_MUTEX_INITIALIZER, NOTHING_NOTED};
    pthread_mutex_init(&history->lock, NULL);
    history->since = (uint64_t)clock_unix_seconds();
    history->services.places = history->files.places = history->reasons.places = MAX_NAMES;
    usage_init(&history->usage);
    return history;
}

static void noted_free(struct noted *noted)
{
    ranking_clear(&noted->clients);
    ranking_clear(&noted->files);
    ranking_clear(&noted->reasons);
}

void history_destroy(struct history *history)
{
    for (size_t i = 0; i < history->worker_count; i++)
        noted_free(&history->notes[i].noted);
    free(history->notes);
    ranking_clear(&history->services);
    ranking_clear(&history->files);
    ranking_clear(&history->reasons);
    usage_free(&history->usage);
    pthread_mutex_destroy(&history->lock);
    free(history);
}

struct verdict history_verdict(struct history *history, const char *key)
{
    return verdicts_find(&history->verdicts, key);
}

void history_note(struct history *history, size_t worker, const struct ended_request *request)
{
    const struct traffic *traffic = &request->traffic;
    struct address_text client = request->client ? address_format_host(request->client)
                                                 : (struct address_text){USAGE_OWN_CLIENT};
    enum refusal refusal = request->verdict.refusal;
    struct notes *notes = &history->notes[worker];
    struct buffer url = {0};

    if (request->key)
        verdicts_note(&history->verdicts, request->key, request->verdict);
    /* A plain miss leaves a file's savings as they were. A prefetch must be earned back. */
    if (request->key && !refusal && !request->verdict.is_error &&
        traffic->bytes != traffic->bytes_fetched)
        url_add_masked(&url, request->url, request->masks_query);
    pthread_mutex_lock(&notes->lock);
    ranking_add(&notes->noted.clients, client.text, traffic);
    if (refusal && request->key && request->client)
        ranking_add(&notes->noted.reasons, refusal_name(refusal), traffic);
    if (url.data)
        ranking_add(&notes->noted.files, url.data, traffic);
    pthread_mutex_unlock(&notes->lock);
    buffer_free(&url);
}

static void take_notes(struct history *history, struct notes *notes)
{
    pthread_mutex_lock(&notes->lock);
    struct noted noted = notes->noted;
    notes->noted = NOTHING_NOTED;
    pthread_mutex_unlock(&notes->lock);

    usage_add_clients(&history->usage, &noted.clients);
    ranking_add_all(&history->files, &noted.files);
    ranking_add_all(&history->reasons, &noted.reasons);
    noted_free(&noted);
}

/* Brings one row of counters up to another, and returns the difference. */
static struct traffic catch_up(_Atomic uint64_t *current, const _Atomic uint64_t *later)
{
    uint64_t gained[COUNTER_COUNT];

    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        /* Another thread may have come in between with later counts. */
        gained[i] = MAX(later[i], current[i]) - current[i];
        current[i] += gained[i];
    }
    return (struct traffic){
        .requests = gained[COUNTER_REQUESTS],
        .hits = gained[COUNTER_HITS],
        .bytes = gained[COUNTER_BYTES_SERVED],
        .bytes_fetched = gained[COUNTER_BYTES_FROM_ORIGIN],
        .bytes_tunnelled = gained[COUNTER_BYTES_TUNNELLED],
    };
}

static void update_service(struct history *history, unsigned service, const struct counters *sum)
{
    struct traffic gained = catch_up(history->current.services[service], sum->services[service]);
    const char *label = service_label(service);

    if (!gained.requests && !traffic_volume(&gained))
        return;
    ranking_add(&history->services, service == SERVICE_OTHER ? "" : label, &gained);
    ranking_add(&history->usage.by[USAGE_BY_SERVICE], label, &gained);
}

void history_update(struct history *history, const struct counters *sum)
{
    pthread_mutex_lock(&history->lock);
    struct traffic gained = catch_up(history->current.values, sum->values);

    timeline_add(
        &history->timeline, (uint64_t)clock_unix_seconds(),
        (uint64_t[FLOWS]){[FLOW_DELIVERED] = gained.bytes, [FLOW_FETCHED] = gained.bytes_fetched});
    for (unsigned service = 0; service < service_count(); service++)
        update_service(history, service, sum);
    for (size_t i = 0; i < history->worker_count; i++)
        take_notes(history, &history->notes[i]);
    pthread_mutex_unlock(&history->lock);
}

void history_write_usage(struct history *history, enum usage_kind kind, struct buffer *out)
{
    pthread_mutex_lock(&history->lock);
    usage_write(&history->usage, kind, out);
    pthread_mutex_unlock(&history->lock);
}

void history_write(struct history *history, size_t max_files, struct buffer *out)
{
    pthread_mutex_lock(&history->lock);
    json_add_number(out, "since", history->since);
    json_open(out, "totals", '{');
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        json_add_number(out, counter_names[i], history->earlier[i] + history->current.values[i]);
    json_close(out, '}');
    ranking_write(&history->services, SIZE_MAX, out, "rules");
    ranking_write(&history->reasons, SIZE_MAX, out, "reasons");
    json_add_number(out, "file_count", history->files.names.count);
    ranking_write(&history->files, max_files, out, "files");
    timeline_write(&history->timeline, out, "timeline");
    pthread_mutex_unlock(&history->lock);
}

static void restore(struct history *history, const json_t *saved)
{
    pthread_mutex_lock(&history->lock);
    history->since = count_of(saved, "since");
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        history->earlier[i] = count_of(json_object_get(saved, "totals"), counter_names[i]);
    ranking_restore(&history->services, json_object_get(saved, "rules"));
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
    history_write(history, SIZE_MAX, &text);
    json_close(&text, '}');
    if (!write_durably(draft, &text) || rename(draft, path) < 0) {
        rc = error_sys(err, errno, "cannot save %s", path);
        unlink(draft);
    }
    buffer_free(&text);
    free(draft);
    return rc;
}
