#include "admin/transfers.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "base/json.h"
#include "proxy/report.h"
#include "proxy/worker.h"

static const double SHORTEST_SECONDS = 0.1; /* over which a rate is taken */

static struct transfer transfer_of(const struct transaction *transaction, double now)
{
    const struct outcome *outcome = &transaction->outcome;
    double seconds = MAX(now - transaction->started_at, 0);
    struct buffer url = {0};

    report_add_url(&url, transaction);
    return (struct transfer){
        .url = buffer_take(&url),
        .result = outcome->status || outcome->is_tunnel ? outcome_result(outcome) : "waiting",
        .client = transaction->from,
        .is_internal = !transaction->client,
        .bytes = outcome->bytes,
        .size = outcome->status && !transaction->request.is_head ? outcome->length : LENGTH_UNKNOWN,
        .seconds = seconds,
        .bytes_per_second = (double)outcome->bytes / MAX(seconds, SHORTEST_SECONDS),
    };
}

static void collect(struct worker *worker, void *context)
{
    struct transfers *transfers = context;
    double now = clock_unix_seconds();

    list_for_each(transaction, &worker->transactions, struct transaction, link) {
        if (!transaction->request.url.text)
            continue;
        transfers->items = xgrow(transfers->items, &transfers->capacity, transfers->count + 1,
                                 sizeof *transfers->items);
        transfers->items[transfers->count++] = transfer_of(transaction, now);
    }
}

static int fastest_first(const void *left, const void *right)
{
    const struct transfer *a = left, *b = right;

    return COMPARE(b->bytes_per_second, a->bytes_per_second);
}

struct transfers transfers_take(struct server *server)
{
    struct transfers transfers = {0};

    server_visit_workers(server, collect, &transfers);
    if (transfers.count)
        qsort(transfers.items, transfers.count, sizeof *transfers.items, fastest_first);
    return transfers;
}

void transfers_free(struct transfers *transfers)
{
    for (size_t i = 0; i < transfers->count; i++)
        free(transfers->items[i].url);
    free(transfers->items);
}

void transfer_write(const struct transfer *transfer, enum masking masking, struct buffer *out)
{
    if (masking != MASKING_OFF)
        json_add_text(out, "client",
                      transfer->is_internal ? "lfcd"
                                            : address_mask(&transfer->client, masking).text);
    json_add_text(out, "url", transfer->url);
    json_add_text(out, "result", transfer->result);
    json_add_number(out, "bytes", transfer->bytes);
    if (transfer->size != LENGTH_UNKNOWN)
        json_add_number(out, "size", transfer->size);
    json_add_number(out, "rate", (uint64_t)transfer->bytes_per_second);
    json_add_real(out, "duration", transfer->seconds);
}
