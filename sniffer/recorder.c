#include "sniffer/recorder.h"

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
static char *public_url(struct recorder *recorder, const char *url, bool mask_query)
{
    buffer_truncate(&recorder->url, 0);
    if (url)
        url_add_masked(&recorder->url, url, mask_query);
    return recorder->url.length ? recorder->url.data : NULL;
}

static void count_small(struct recorder *recorder, const struct transfer *transfer)
{
    char *url =
        transfer->is_between_peers ? NULL : public_url(recorder, transfer->record.url, false);

    if (url) {
        totals_add_small(&recorder->totals, url_cut_to_host(url), transfer->record.bytes);
    } else {
        struct address server = server_of(recorder->settings, transfer);

        totals_add_small(&recorder->totals, address_format_host(&server).text,
                         transfer->record.bytes);
    }
}

static void log_large(struct recorder *recorder, struct transfer *transfer)
{
    const struct settings *settings = recorder->settings;
    struct address client = client_of(settings, transfer), server = server_of(settings, transfer);
    struct address_text client_text = address_format(&client);
    struct address_text server_text = address_format(&server);
    struct transfer_record record = transfer->record;
    uint8_t sum[SHA256_DIGEST_LENGTH];
    struct span parts[MAX_RANGES];
    struct ranges ranges;

    if (ranges_parse(transfer->ranges, &ranges))
        transfer_record_set_parts(&record, &ranges, parts);
    free(ranges.items);
    if (record.complete && transfer->is_hashed &&
        digest_end(recorder->hasher, &transfer->digest, sum))
        record.sha256 = sum;
    record.time = (double)transfer->start_us / MICROSECONDS;
    record.duration = (double)MAX(transfer->end_us - transfer->start_us, 0) / MICROSECONDS;
    record.client = client_text.text;
    record.server = server_text.text;
    record.url = public_url(recorder, record.url, settings->mask_queries);
    transfer_record_open(&recorder->lines, &record);
    transfer_record_close(&recorder->lines);

    recorder->totals.period.large_transfers++;
    recorder->totals.period.large_bytes += record.bytes;
    recorder->summary.hashed_transfers += record.sha256 != NULL;
    recorder->summary.incomplete_transfers += !record.complete;
}

/* Any part of a large file is large, but a reply that only states its size is not. */
static bool is_large(const struct recorder *recorder, const struct transfer_record *record)
{
    uint64_t file_bytes = record->has_size && record->bytes ? record->size : 0;

    return MAX(file_bytes, MAX(record->bytes, record->bytes_up)) >= recorder->settings->min_size;
}

static void write_lines(struct recorder *recorder)
{
    if (recorder->lines.length)
        logfile_write(recorder->log, recorder->lines.data, recorder->lines.length);
    buffer_truncate(&recorder->lines, 0);
}

/* Enters the transfers whose hashes are ready, and waits for more until `max_left` remain. */
static void settle(struct recorder *recorder, size_t max_left)
{
    list_for_each(transfer, &recorder->waiting, struct transfer, link) {
        if (recorder->waiting_count <= max_left && !digest_is_ready(&transfer->digest))
            break;
        if (is_large(recorder, &transfer->record))
            log_large(recorder, transfer);
        else
            count_small(recorder, transfer);
        list_remove(&transfer->link);
        recorder->waiting_count--;
        transfer_free(transfer);
        if (recorder->lines.length >= FLUSH_BYTES)
            write_lines(recorder);
    }
}

void transfer_finish(struct transfer *transfer, bool reached_end)
{
    struct recorder *recorder = transfer->recorder;
    bool is_short_of_memory = recorder->budget->used_bytes > recorder->budget->limit_bytes;

    transfer->record.complete = reached_end && !transfer->record.missing;
    list_push_back(&recorder->waiting, &transfer->link);
    recorder->waiting_count++;
    settle(recorder, is_short_of_memory ? 0 : MAX_WAITING);
}

void recorder_flush(struct recorder *recorder)
{
    settle(recorder, 0);
    write_lines(recorder);
}

static void end_period(struct recorder *recorder, int64_t end_us)
{
    struct totals_record *period = &recorder->totals.period;

    settle(recorder, 0);
    if (period->packets || period->large_transfers || period->small_transfers ||
        period->dropped_packets) {
        period->time = (double)recorder->period_start_us / MICROSECONDS;
        period->duration = (double)(end_us - recorder->period_start_us) / MICROSECONDS;
        period->min_size = recorder->settings->min_size;
        summary_add_period(&recorder->summary, period);
        totals_write(&recorder->totals, &recorder->lines);
    }
    write_lines(recorder);
}

/* Periods end at multiples of the interval, so that those of all workers agree. */
void recorder_set_time(struct recorder *recorder, int64_t time_us)
{
    int64_t interval_us = recorder->settings->interval_ms * 1000;

    if (time_us >= recorder->period_end_us || time_us < recorder->period_start_us - interval_us) {
        int64_t boundary_us = time_us - time_us % interval_us;
        bool is_next = recorder->period_end_us && boundary_us == recorder->period_end_us;

        end_period(recorder, is_next ? boundary_us : recorder->latest_us);
        recorder->period_start_us = recorder->latest_us = is_next ? boundary_us : time_us;
        recorder->period_end_us = boundary_us + interval_us;
    }
    recorder->latest_us = MAX(recorder->latest_us, time_us);
}

void recorder_init(struct recorder *recorder, const struct settings *settings, struct logfile *log,
                   struct budget *budget, size_t hash_threads)
{
    *recorder = (struct recorder){
        .settings = settings,
        .log = log,
        .budget = budget,
        .hasher = hasher_create(budget, hash_threads),
        .totals.budget = budget,
    };
    list_init(&recorder->waiting);
}

void recorder_close(struct recorder *recorder, struct summary *summary)
{
    end_period(recorder, recorder->latest_us);
    summary_add(summary, &recorder->summary);
    hasher_destroy(recorder->hasher);
    buffer_free(&recorder->lines);
    buffer_free(&recorder->url);
}
