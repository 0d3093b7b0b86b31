#include "sniffer/ledger.h"

#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <string.h>

enum { MAX_WAITING = 256, FLUSH_BYTES = 64 << 10 };

/* A stand-in from fd00::/8, so that readers of the log still find an address. */
static struct address disguise(const struct settings *settings, const struct endpoint *endpoint)
{
    uint8_t sum[SHA256_DIGEST_LENGTH] = {0};

    HMAC(EVP_sha256(), settings->key, sizeof settings->key, endpoint->host, sizeof endpoint->host,
         sum, NULL);
    sum[0] = 0xfd;
    return address_from_bytes(AF_INET6, sum, endpoint->port);
}

static struct address client_of(const struct settings *settings, const struct transfer *transfer)
{
    return settings->anonymize ? disguise(settings, &transfer->client)
                               : endpoint_address(&transfer->client);
}

/* A server with no name and no well-known port may well be a customer's machine. */
static struct address server_of(const struct settings *settings, const struct transfer *transfer)
{
    bool may_be_client = transfer->is_between_peers ||
                         (!transfer->record.url && transfer->server.port >= IPPORT_RESERVED);

    return settings->anonymize && may_be_client ? disguise(settings, &transfer->server)
                                                : endpoint_address(&transfer->server);
}

/* The URL as it may be shown, until the next call. */
static char *public_url(struct ledger *ledger, const char *url, bool mask_query)
{
    buffer_truncate(&ledger->url, 0);
    if (url)
        url_add_masked(&ledger->url, url, mask_query);
    return ledger->url.length ? ledger->url.data : NULL;
}

static void count_small(struct ledger *ledger, const struct transfer *transfer)
{
    char *url = transfer->is_between_peers ? NULL : public_url(ledger, transfer->record.url, false);

    if (url) {
        totals_add_small(&ledger->totals, url_cut_to_host(url), transfer->record.bytes);
    } else {
        struct address server = server_of(ledger->settings, transfer);

        totals_add_small(&ledger->totals, address_format_host(&server).text,
                         transfer->record.bytes);
    }
}

static void log_large(struct ledger *ledger, struct transfer *transfer)
{
    const struct settings *settings = ledger->settings;
    struct address client = client_of(settings, transfer), server = server_of(settings, transfer);
    struct address_text client_text = address_format(&client);
    struct address_text server_text = address_format(&server);
    struct transfer_record record = transfer->record;
    uint8_t sum[SHA256_DIGEST_LENGTH];

    if (record.complete && transfer->is_hashed &&
        digest_end(ledger->hasher, &transfer->digest, sum))
        record.sha256 = sum;
    record.time = (double)transfer->start_us / MICROSECONDS;
    record.duration = (double)MAX(transfer->end_us - transfer->start_us, 0) / MICROSECONDS;
    record.client = client_text.text;
    record.server = server_text.text;
    record.url = public_url(ledger, record.url, settings->mask_queries);
    transfer_record_open(&ledger->lines, &record);
    transfer_record_close(&ledger->lines);

    ledger->totals.period.large_transfers++;
    ledger->totals.period.large_bytes += record.bytes;
    ledger->summary.hashed_transfers += record.sha256 != NULL;
    ledger->summary.incomplete_transfers += !record.complete;
}

/* Any part of a large file is large, but a reply that only states its size is not. */
static bool is_large(const struct ledger *ledger, const struct transfer_record *record)
{
    uint64_t file_bytes = record->has_size && record->bytes ? record->size : 0;

    return MAX(file_bytes, MAX(record->bytes, record->bytes_up)) >= ledger->settings->min_size;
}

static void write_lines(struct ledger *ledger)
{
    if (ledger->lines.length)
        logfile_write(ledger->log, ledger->lines.data, ledger->lines.length);
    buffer_truncate(&ledger->lines, 0);
}

/* Enters the transfers whose hashes are ready, and waits for more until `most_left` remain. */
static void settle(struct ledger *ledger, size_t most_left)
{
    list_for_each(transfer, &ledger->waiting, struct transfer, link) {
        if (ledger->waiting_count <= most_left && !digest_is_ready(&transfer->digest))
            break;
        if (is_large(ledger, &transfer->record))
            log_large(ledger, transfer);
        else
            count_small(ledger, transfer);
        list_remove(&transfer->link);
        ledger->waiting_count--;
        transfer_free(transfer);
        if (ledger->lines.length >= FLUSH_BYTES)
            write_lines(ledger);
    }
}

void ledger_add(struct ledger *ledger, struct transfer *transfer)
{
    bool is_short_of_memory = ledger->budget->used_bytes > ledger->budget->limit_bytes;

    list_push_back(&ledger->waiting, &transfer->link);
    ledger->waiting_count++;
    settle(ledger, is_short_of_memory ? 0 : MAX_WAITING);
}

void ledger_flush(struct ledger *ledger)
{
    settle(ledger, 0);
    write_lines(ledger);
}

static void end_period(struct ledger *ledger, int64_t end_us)
{
    struct totals_record *period = &ledger->totals.period;

    settle(ledger, 0);
    if (period->packets || period->large_transfers || period->small_transfers ||
        period->dropped_packets) {
        period->time = (double)ledger->period_start_us / MICROSECONDS;
        period->duration = (double)(end_us - ledger->period_start_us) / MICROSECONDS;
        period->min_size = ledger->settings->min_size;
        summary_add_period(&ledger->summary, period);
        totals_write(&ledger->totals, &ledger->lines);
    }
    write_lines(ledger);
}

/* Periods end at multiples of the interval, so that those of all workers agree. */
void ledger_set_time(struct ledger *ledger, int64_t time_us)
{
    int64_t interval_us = ledger->settings->interval_ms * 1000;

    if (time_us >= ledger->period_end_us || time_us < ledger->period_start_us - interval_us) {
        int64_t boundary_us = time_us - time_us % interval_us;
        bool is_next = ledger->period_end_us && boundary_us == ledger->period_end_us;

        end_period(ledger, is_next ? boundary_us : ledger->latest_us);
        ledger->period_start_us = ledger->latest_us = is_next ? boundary_us : time_us;
        ledger->period_end_us = boundary_us + interval_us;
    }
    ledger->latest_us = MAX(ledger->latest_us, time_us);
}

void ledger_init(struct ledger *ledger, const struct settings *settings, struct logfile *log,
                 struct budget *budget, size_t hash_threads)
{
    *ledger = (struct ledger){
        .settings = settings,
        .log = log,
        .budget = budget,
        .hasher = hasher_create(budget, hash_threads),
        .totals.budget = budget,
    };
    list_init(&ledger->waiting);
}

void ledger_close(struct ledger *ledger, struct summary *summary)
{
    end_period(ledger, ledger->latest_us);
    summary_add(summary, &ledger->summary);
    hasher_destroy(ledger->hasher);
    buffer_free(&ledger->lines);
    buffer_free(&ledger->url);
}
