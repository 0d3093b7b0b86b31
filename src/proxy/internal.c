#include "proxy/internal.h"

#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/size.h"
#include "proxy/exchange.h"
#include "proxy/report.h"
#include "proxy/worker.h"

static struct internal_request *request_of(struct sink *sink)
{
    return container_of(sink, struct internal_request, sink);
}

static void begin(struct sink *sink, const struct fields *fields)
{
    fields_append(&request_of(sink)->fields, fields);
}

static bool retract(struct sink *sink)
{
    fields_free(&request_of(sink)->fields);
    buffer_free(&request_of(sink)->body);
    return true;
}

/* Returns whether the bytes are to be added to the body. */
static bool keeps(struct sink *sink, size_t bytes)
{
    const struct internal_request *request = request_of(sink);
    struct transaction *transaction = sink->transaction;

    if (sink->discards || transaction->outcome.error)
        return false;
    if (bytes <= request->max_body_bytes - request->body.length)
        return true;
    transaction_fail(transaction, 502, "the answer from %s is larger than %s",
                     transaction->request.url.host, size_format(request->max_body_bytes).text);
    transaction_wake(transaction);
    return false;
}

static void queue(struct sink *sink, const void *data, size_t bytes)
{
    struct internal_request *request = request_of(sink);

    if (!keeps(sink, bytes))
        return;
    if (request->receive)
        request->receive(request, data, bytes);
    else
        buffer_add(&request->body, data, bytes);
}

static size_t take(struct sink *sink, const void *data, size_t bytes)
{
    queue(sink, data, bytes);
    return bytes;
}

static ssize_t take_file(struct sink *sink, int fd, uint64_t offset, size_t bytes)
{
    char piece[KiB(32)];

    for (size_t done = 0; done < bytes && keeps(sink, bytes - done);) {
        ssize_t count = pread(fd, piece, MIN(bytes - done, sizeof piece), (off_t)(offset + done));

        if (count <= 0)
            return done ? (ssize_t)done : -1;
        queue(sink, piece, (size_t)count);
        done += (size_t)count;
    }
    return (ssize_t)bytes;
}

static bool flush(UNUSED struct sink *sink, UNUSED bool is_last)
{
    return true;
}

static void note_progress(struct sink *sink)
{
    struct internal_request *request = request_of(sink);

    if (request->progress)
        request->progress(request, sink->transaction);
}

static void note_end(struct sink *sink)
{
    const struct transaction *transaction = sink->transaction;

    report_usage(transaction);
    if (transaction->keys_read && transaction->outcome.is_from_store)
        buffer_add(transaction->keys_read, transaction->key, strlen(transaction->key) + 1);
    sink->transaction = NULL; /* first, since the owner may free it */
    request_of(sink)->ended(request_of(sink), transaction);
}

void internal_request_start(struct internal_request *request, struct worker *worker)
{
    static const struct sink_ops ops = {
        .begin = begin,
        .retract = retract,
        .queue = queue,
        .send = take,
        .send_file = take_file,
        .flush = flush,
        .progress = note_progress,
        .ended = note_end,
    };

    request->sink = (struct sink){.ops = &ops, .discards = !request->max_body_bytes};

    struct transaction *transaction =
        exchange_start(worker, &request->sink, request->request, request->purpose);

    transaction->from = request->from;
    transaction->is_for_lfcd = request->is_for_lfcd;
    transaction->is_mirrored = request->is_mirrored;
    transaction->bypasses_cache = request->bypasses_cache;
    transaction->keys_read = request->keys_read;
    request->request = (struct request){0};
}

static void arrive(struct task *task)
{
    struct internal_request *request = container_of(task, struct internal_request, arrive);

    internal_request_start(request, request->worker);
}

void internal_request_submit(struct internal_request *request, struct server *server)
{
    static atomic_size_t turn;

    request->worker = server->workers[turn++ % server->worker_count];
    request->arrive = (struct task){.run = arrive};
    loop_post(request->worker->loop, &request->arrive);
}

void internal_request_cancel(struct internal_request *request)
{
    if (request->sink.transaction)
        exchange_end(request->sink.transaction);
}

static void subrequest_ended(struct internal_request *internal,
                             const struct transaction *transaction)
{
    struct subrequest *subrequest = container_of(internal, struct subrequest, internal);
    const struct outcome *outcome = &transaction->outcome;

    subrequest->has_ended = true;
    subrequest->status = outcome->status;
    subrequest->length = outcome->length;
    if (outcome->error || !outcome->is_complete)
        error_set(&subrequest->failure, "%s", outcome->error ? outcome->error : "it was cut short");
    transaction_wake(subrequest->parent);
}

struct subrequest *subrequest_start(struct transaction *parent, struct internal_request internal)
{
    struct subrequest *subrequest = xmalloc(sizeof *subrequest);

    *subrequest = (struct subrequest){.internal = internal, .parent = parent};
    subrequest->internal.purpose = PURPOSE_SUBREQUEST;
    subrequest->internal.from = parent->from;
    subrequest->internal.keys_read = parent->keys_read;
    subrequest->internal.ended = subrequest_ended;
    internal_request_start(&subrequest->internal, parent->worker);
    return subrequest;
}

void subrequest_close(struct subrequest **pointer)
{
    struct subrequest *subrequest = *pointer;

    if (!subrequest)
        return;
    internal_request_cancel(&subrequest->internal);
    fields_free(&subrequest->internal.fields);
    buffer_free(&subrequest->internal.body);
    free(subrequest);
    *pointer = NULL;
}
