/* Fetches one file into the cache, and reports on it until it is there. */
#include "admin/answers.h"
#include "admin/refusals.h"
#include "admin/subject.h"
#include "base/alloc.h"
#include "base/clock.h"
#include "base/json.h"
#include "base/thread.h"
#include "proxy/internal.h"
#include "proxy/worker.h"
#include "store/manage.h"

enum { MAX_REDIRECTS = 10 };

/* One request. The lock guards what follows it, which a worker writes. */
struct trip {
    struct internal_request internal;
    pthread_mutex_t lock;
    pthread_cond_t ended;
    bool has_ended;
    struct progress {
        uint64_t bytes, size, bytes_fetched;
    } progress;
    struct error failure; /* no text unless the file is not in the cache */
    struct url redirect;  /* no text unless the origin sent it elsewhere */
    bool is_origin_local;
};

static void note_progress(struct internal_request *internal, const struct transaction *transaction)
{
    struct trip *trip = container_of(internal, struct trip, internal);
    const struct outcome *outcome = &transaction->outcome;

    pthread_mutex_lock(&trip->lock);
    trip->progress =
        (struct progress){transaction->outcome.bytes, outcome->has_size ? outcome->size : 0,
                          outcome->from_origin + outcome->from_peers};
    pthread_mutex_unlock(&trip->lock);
}

static void judge(const struct transaction *transaction, struct error *failure)
{
    const struct outcome *outcome = &transaction->outcome;

    if (outcome->error)
        error_set(failure, "%s", outcome->error);
    else if (transaction->outcome.status && transaction->outcome.status != 200)
        error_set(failure, "the origin answered with status %u", transaction->outcome.status);
    else if (outcome->refusal)
        error_set(failure, "not stored (%s): %s", refusal_name(outcome->refusal),
                  refusal_explanation(outcome->refusal));
    else if (!outcome->is_complete)
        error_set(failure, "the download was broken off");
}

static void note_end(struct internal_request *internal, const struct transaction *transaction)
{
    struct trip *trip = container_of(internal, struct trip, internal);
    const char *location = fields_get(&internal->fields, "Location");
    struct error ignored;

    note_progress(internal, transaction);
    pthread_mutex_lock(&trip->lock);
    if (transaction->outcome.status / 100 == 3 && location)
        url_resolve(&transaction->request.url, location, &trip->redirect, &ignored);
    trip->is_origin_local = address_is_loopback(&transaction->outcome.server);
    fields_free(&internal->fields);
    judge(transaction, &trip->failure);
    trip->has_ended = true;
    pthread_cond_signal(&trip->ended);
    pthread_mutex_unlock(&trip->lock);
}

static bool report(struct inquiry *inquiry, const struct progress *progress)
{
    json_open(&inquiry->out, NULL, '{');
    json_add_number(&inquiry->out, "bytes", progress->bytes);
    json_add_number(&inquiry->out, "size", progress->size);
    json_add_number(&inquiry->out, "bytes_fetched", progress->bytes_fetched);
    return inquiry_end_line(inquiry);
}

static void cancel(UNUSED struct worker *worker, void *internal)
{
    internal_request_cancel(internal);
}

static void travel(struct trip *trip, struct inquiry *inquiry)
{
    internal_request_submit(&trip->internal, inquiry->server);
    for (bool has_ended = false; !has_ended;) {
        int64_t deadline_ms = clock_monotonic_ms() + PROGRESS_MS;

        pthread_mutex_lock(&trip->lock);
        while (!trip->has_ended && thread_wait_until(&trip->ended, &trip->lock, deadline_ms))
            continue;
        struct progress progress = trip->progress;
        has_ended = trip->has_ended;
        pthread_mutex_unlock(&trip->lock);

        if (!report(inquiry, &progress) && !has_ended)
            worker_visit(trip->internal.worker, cancel, &trip->internal);
    }
}

/* Only the reply's head says whether it will be kept; a body of unknown length, or a full disk, can
 * still prove otherwise. */
static int check_kept(struct inquiry *inquiry, const struct url *url, struct error *err)
{
    const struct record *record;
    char *key;

    rules_match(inquiry->config->rules, url, &key);
    store_find(inquiry->server->store, &(struct store_query){.key = key, .may_block = true},
               &record);

    bool is_kept = record && record_describe(record).is_kept;
    record_release(&record);
    free(key);
    return is_kept ? 0
                   : error_set(err, "fetched, but not kept: it is too small, or there is no room");
}

/* Replaces *url by where the origin sends it, if anywhere. */
static int fetch_once(struct inquiry *inquiry, struct url *url, bool *may_reach_loopback,
                      struct error *err)
{
    struct fields fields = {0};
    struct trip trip = {
        .internal = {.purpose = PURPOSE_REFILL, .progress = note_progress, .ended = note_end},
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .ended = PTHREAD_COND_INITIALIZER,
    };

    address_parse_host(*may_reach_loopback ? "127.0.0.1" : "0.0.0.0", &trip.internal.from);
    fields_add(&fields, "User-Agent", "lfcache/" PACKAGE_VERSION);
    trip.internal.request = request_make("GET", url_copy(url), fields);
    travel(&trip, inquiry);

    int rc = *trip.failure.text ? error_set(err, "%s", trip.failure.text)
                                : check_kept(inquiry, url, err);
    url_free(url);
    *url = trip.redirect;
    /* The operator is on this host, but a distant origin must not lead lfcd there. */
    *may_reach_loopback = trip.is_origin_local;
    return rc;
}

int answer_prefetch(struct inquiry *inquiry, struct error *err)
{
    const char *text = inquiry_argument(inquiry, "url");
    bool may_reach_loopback = true;
    struct url url;
    int rc = url_parse(text ? text : "", &url, err);

    if (rc < 0)
        return -1;
    for (int redirects = 0; url.text && redirects <= MAX_REDIRECTS; redirects++)
        rc = fetch_once(inquiry, &url, &may_reach_loopback, err);
    if (url.text)
        rc = error_set(err, "more than %d redirects", MAX_REDIRECTS);
    url_free(&url);
    return rc;
}
