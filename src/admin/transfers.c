#include "admin/transfers.h"

#include <poll.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/json.h"
#include "proxy/client.h"
#include "proxy/report.h"
#include "proxy/worker.h"

/* What the kernel still holds does not count: for a slow client it is megabytes, in rare bursts. */
static uint64_t bytes_received(const struct transaction *transaction)
{
    uint64_t sent = transaction->outcome.bytes;
    int unsent =
        transaction->client ? connection_unsent_bytes(&transaction->client->connection) : 0;

    return sent - MIN((uint64_t)MAX(unsent, 0), sent);
}

/* Returns whether the rate is known. */
static bool measure(struct transaction *transaction, struct transfer *transfer)
{
    int64_t now_ms = clock_monotonic_ms(), age_ms = (int64_t)(transfer->seconds * 1000);

    if (!transaction->meter.newer.time_ms)
        meter_read(&transaction->meter, now_ms - age_ms, 0, &transfer->bytes_per_second);
    return meter_read(&transaction->meter, now_ms, bytes_received(transaction),
                      &transfer->bytes_per_second) ||
           age_ms <= METER_SHORTEST_MS;
}

static struct transfer transfer_of(const struct transaction *transaction, double now)
{
    const struct outcome *outcome = &transaction->outcome;
    struct buffer url = {0};

    report_add_url(&url, transaction);
    return (struct transfer){
        .url = buffer_take(&url),
        .result = outcome->status || outcome->is_tunnel ? outcome_result(outcome) : "waiting",
        .client = transaction->from,
        .is_internal = !transaction->client,
        .bytes = outcome->bytes,
        .size = outcome->status && !transaction->request.is_head ? outcome->length : LENGTH_UNKNOWN,
        .seconds = MAX(now - transaction->started_at, 0),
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

        struct transfer *transfer = &transfers->items[transfers->count++];
        *transfer = transfer_of(transaction, now);
        transfers->lacks_rates |= !measure(transaction, transfer);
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
    if (transfers.lacks_rates) {
        transfers_free(&transfers);
        transfers = (struct transfers){0};
        poll(NULL, 0, METER_SHORTEST_MS);
        server_visit_workers(server, collect, &transfers);
    }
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
