#include "sniffer/transfer.h"

#include <string.h>

#include "sniffer/protocol.h"
#include "sniffer/tracker.h"

struct transfer *transfer_begin(const struct flow *flow, const char *protocol, int64_t start_us)
{
    struct transfer *transfer = budget_alloc(&flow->tracker->budget, sizeof *transfer);

    transfer->recorder = &flow->tracker->recorder;
    transfer->record.protocol = protocol;
    transfer->client = *flow_endpoint(flow, CLIENT);
    transfer->server = *flow_endpoint(flow, SERVER);
    transfer->start_us = transfer->end_us = start_us;
    return transfer;
}

void transfer_set_text(struct transfer *transfer, const char **member, const char *text)
{
    budget_free(transfer->recorder->budget, (char *)*member);
    *member = budget_strndup(transfer->recorder->budget, text,
                             member == &transfer->record.url ? LONGEST_URL : LONGEST_TEXT);
}

void transfer_set_size(struct transfer *transfer, uint64_t size)
{
    transfer->record.has_size = size <= LARGEST_FILE_BYTES;
    transfer->record.size = size;
}

void transfer_add(struct transfer *transfer, const struct chunk *chunk)
{
    struct transfer_record *record = &transfer->record;

    if (!chunk->length)
        return;
    record->bytes += chunk->length;
    transfer->end_us = MAX(transfer->end_us, chunk->time_us);
    if (!chunk->data)
        record->missing += chunk->length;
    if (record->missing ||
        (record->has_size && record->size < transfer->recorder->settings->min_size))
        transfer->is_hashed = false;
    if (transfer->is_hashed)
        digest_add(transfer->recorder->hasher, &transfer->digest, chunk->data, chunk->length);
}

void transfer_discount(struct transfer *transfer, uint64_t bytes)
{
    struct transfer_record *record = &transfer->record;

    record->bytes -= MIN(bytes, record->bytes);
    record->missing -= MIN(bytes, record->missing);
}

void transfer_free(struct transfer *transfer)
{
    digest_end(transfer->recorder->hasher, &transfer->digest, NULL);
    transfer_set_text(transfer, &transfer->record.method, NULL);
    transfer_set_text(transfer, &transfer->record.url, NULL);
    transfer_set_text(transfer, &transfer->record.validator, NULL);
    transfer_set_text(transfer, &transfer->record.encoding, NULL);
    budget_free(transfer->recorder->budget, transfer->ranges);
    budget_free(transfer->recorder->budget, transfer);
}

const char *url_cut_to_host(char *url)
{
    char *scheme_end = strstr(url, "://");
    char *host = scheme_end ? scheme_end + 3 : url;
    bool is_bracketed = *host == '[';

    host += is_bracketed;
    host[strcspn(host, is_bracketed ? "]/?#" : ":/?#")] = '\0';
    return host;
}
