#include "admin/download.h"

#include "admin/answers.h"
#include "admin/refusals.h"
#include "base/clock.h"
#include "base/json.h"
#include "base/thread.h"
#include "proxy/internal.h"
#include "proxy/worker.h"

enum { MAX_BODY_BYTES = 64 << 20 };

/* The lock guards what follows it, and the download, which a worker writes. */
struct waiting {
    struct internal_request request;
    pthread_mutex_t lock;
    pthread_cond_t ended;
    struct download *download;
    bool has_ended;
    struct error failure;
};

static void note_progress(struct internal_request *request, const struct transaction *transaction)
{
    struct waiting *waiting = container_of(request, struct waiting, request);
    const struct outcome *outcome = &transaction->outcome;

    pthread_mutex_lock(&waiting->lock);
    waiting->download->progress =
        (struct download_progress){outcome->bytes, outcome->has_size ? outcome->size : 0,
                                   outcome->from_origin + outcome->from_peers};
    pthread_mutex_unlock(&waiting->lock);
}

static void judge(const struct outcome *outcome, struct error *failure)
{
    if (outcome->error)
        error_set(failure, "%s", outcome->error);
    else if (outcome->status && outcome->status != 200)
        error_set(failure, "the origin answered with status %u", outcome->status);
    else if (outcome->refusal)
        error_set(failure, "not stored (%s): %s", refusal_name(outcome->refusal),
                  refusal_explanation(outcome->refusal));
    else if (!outcome->is_complete)
        error_set(failure, "the download was broken off");
}

static void note_end(struct internal_request *request, const struct transaction *transaction)
{
    struct waiting *waiting = container_of(request, struct waiting, request);

    note_progress(request, transaction);
    pthread_mutex_lock(&waiting->lock);
    waiting->download->status = transaction->outcome.status;
    waiting->download->is_origin_local = address_is_loopback(&transaction->outcome.server);
    judge(&transaction->outcome, &waiting->failure);
    waiting->has_ended = true;
    pthread_cond_signal(&waiting->ended);
    pthread_mutex_unlock(&waiting->lock);
}

static void cancel(UNUSED struct worker *worker, void *request)
{
    internal_request_cancel(request);
}

void download_open_report(const struct download_progress *progress, struct buffer *out)
{
    json_open(out, NULL, '{');
    json_add_number(out, "bytes", progress->bytes);
    json_add_number(out, "size", progress->size);
    json_add_number(out, "bytes_fetched", progress->bytes_fetched);
}

static void await_end(struct waiting *waiting, struct inquiry *inquiry)
{
    for (bool has_ended = false; !has_ended;) {
        int64_t deadline_ms = clock_monotonic_ms() + PROGRESS_MS;

        pthread_mutex_lock(&waiting->lock);
        while (!waiting->has_ended &&
               thread_wait_until(&waiting->ended, &waiting->lock, deadline_ms))
            continue;
        download_open_report(&waiting->download->progress, &inquiry->out);
        has_ended = waiting->has_ended;
        pthread_mutex_unlock(&waiting->lock);

        if (!inquiry_end_line(inquiry) && !has_ended)
            worker_visit(waiting->request.worker, cancel, &waiting->request);
    }
}

int download_run(struct download *download, struct inquiry *inquiry, struct error *err)
{
    struct waiting waiting = {
        .request = {.purpose = PURPOSE_REFILL,
                    .is_for_lfcd = download->is_for_lfcd,
                    .max_body_bytes = download->accept ? MAX_BODY_BYTES : 0,
                    .keys_read = &download->keys,
                    .progress = note_progress,
                    .ended = note_end},
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .ended = PTHREAD_COND_INITIALIZER,
        .download = download,
    };
    struct fields fields = {0};

    fields_add(&fields, "User-Agent", "lfcache/" PACKAGE_VERSION);
    fields_add(&fields, "Accept", download->accept ? download->accept : "*/*"); /* as most do */
    waiting.request.request = request_make("GET", url_copy(&download->url), fields);
    address_parse_host(download->may_reach_loopback ? "127.0.0.1" : "0.0.0.0",
                       &waiting.request.from);
    internal_request_submit(&waiting.request, inquiry->server);
    await_end(&waiting, inquiry);
    download->fields = waiting.request.fields;
    download->body = waiting.request.body;
    return *waiting.failure.text ? error_set(err, "%s", waiting.failure.text) : 0;
}

void download_free(struct download *download)
{
    fields_free(&download->fields);
    buffer_free(&download->body);
    buffer_free(&download->keys);
}
