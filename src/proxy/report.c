#include "proxy/report.h"

#include <endian.h>
#include <string.h>

#include "base/clock.h"
#include "base/json.h"
#include "log/access.h"
#include "policies/admission.h"
#include "proxy/access_log.h"
#include "proxy/client.h"
#include "proxy/worker.h"

static void count_up_to(const struct transaction *transaction, enum counter counter,
                        uint64_t *counted, uint64_t total)
{
    if (total <= *counted)
        return;
    counters_add_for(&transaction->worker->counters,
                     service_number(transaction_service(transaction)), counter, total - *counted);
    *counted = total;
}

void report_bytes(struct transaction *transaction)
{
    struct outcome *outcome = &transaction->outcome;

    if (outcome->is_tunnel)
        return;
    count_up_to(transaction, COUNTER_BYTES_SERVED, &outcome->counted_served, outcome->bytes);
    count_up_to(transaction, COUNTER_BYTES_FROM_CACHE, &outcome->counted_from_cache,
                outcome->from_cache);
}

static void count(struct transaction *transaction)
{
    const struct outcome *outcome = &transaction->outcome;
    struct worker *worker = transaction->worker;
    unsigned service = service_number(transaction_service(transaction));

    counters_add_for(&worker->counters, service, COUNTER_REQUESTS, 1);
    if (outcome_is_hit(outcome))
        counters_add_for(&worker->counters, service, COUNTER_HITS, 1);
    if (outcome->is_tunnel)
        counters_add_for(&worker->counters, service, COUNTER_TUNNELS, 1);
    if (outcome->error)
        counters_add_for(&worker->counters, service, COUNTER_ERRORS, 1);
    if (outcome->is_collapsed)
        worker_count(worker, COUNTER_FETCHES_JOINED, 1);
    if (outcome->refusal)
        worker->counters.refusals[outcome->refusal]++;
    report_bytes(transaction);
}

static void write_json(struct buffer *line, const struct transfer_record *record,
                       const struct transaction *transaction)
{
    const struct outcome *outcome = &transaction->outcome;
    const char *key = transaction->key;

    transfer_record_open(line, record);
    /* It may depend on what the origin said, so that lfcsim cannot work it out from the URL. */
    if (key && strncmp(key, REGISTRY_KEY_PREFIX, strlen(REGISTRY_KEY_PREFIX)) == 0)
        json_add_hex(line, "key", &(uint64_t){htobe64(policy_key_of(key))}, sizeof(uint64_t));
    json_add_text(line, "result", outcome_result(outcome));
    json_add_text(line, "detail", outcome->error ? outcome->error : refusal_name(outcome->refusal));
    json_add_number(line, "bytes_from_cache", outcome->from_cache);
    json_add_number(line, "bytes_from_peers", outcome->from_peers);
    json_add_number(line, "bytes_from_origin", outcome->from_origin);
    transfer_record_close(line);
}

static void write_line(struct buffer *line, const struct transaction *transaction,
                       const struct transfer_record *record)
{
    const struct request *request = &transaction->request;
    struct access_details details = {
        .result = outcome_result(&transaction->outcome),
        .rule = rules_label(transaction->config->rules, transaction->rule, &request->url),
        .version = request->is_http_1_0 ? "HTTP/1.0" : "HTTP/1.1",
        .content_type = transaction->outcome.content_type,
        .user_agent = fields_get(&request->fields, "User-Agent"),
        .range = fields_get(&request->fields, "Range"),
    };

    switch (transaction->config->log_format) {
    case LOG_FORMAT_JSON:
        write_json(line, record, transaction);
        break;
    case LOG_FORMAT_SQUID:
        access_write_squid(line, record, &details);
        break;
    case LOG_FORMAT_LANCACHE:
        access_write_lancache(line, record, &details);
        break;
    }
}

void report_add_url(struct buffer *out, const struct transaction *transaction)
{
    const struct url *url = &transaction->request.url;

    if (!url->text)
        return;
    if (transaction->request.is_connect)
        buffer_printf(out, strchr(url->host, ':') ? "[%s]:%u" : "%s:%u", url->host, url->port);
    else
        url_add_masked(out, url->text, !transaction->config->log_queries);
}

static const char *protocol_of(const struct transaction *transaction)
{
    const struct request *request = &transaction->request;

    if (request->is_connect)
        return client_is_intercepted(transaction->client) ? "tcp" : "tls";
    return request->url.scheme == URL_FTP ? "ftp" : "http";
}

/* Whether lfcd made it so, or relayed it from the origin. */
static bool is_multipart(const struct outcome *outcome)
{
    return outcome->is_multipart ||
           (outcome->status == 206 && !outcome->has_offset && outcome->content_type &&
            strcasestr(outcome->content_type, "multipart/byteranges"));
}

static void log_request(struct transaction *transaction)
{
    const struct outcome *outcome = &transaction->outcome;
    struct address_text client = address_mask(&transaction->from, transaction->config->log_clients);
    struct address_text server = {""};
    struct buffer url = {0}, *line = &transaction->worker->scratch;

    if (outcome->server.any.sa_family != AF_UNSPEC)
        server = address_format(&outcome->server);
    report_add_url(&url, transaction);
    struct transfer_record record = {
        .time = transaction->started_at,
        .duration = MAX(clock_unix_seconds() - transaction->started_at, 0),
        .protocol = protocol_of(transaction),
        .client = client.text,
        .server = *server.text ? server.text : NULL,
        .url = buffer_text(&url),
        .bytes = transaction->outcome.bytes,
        .complete = outcome->is_complete,
        .method = transaction->request.method,
        .status = transaction->outcome.status,
        .has_size = outcome->has_size,
        .has_offset = outcome->has_offset,
        .size = outcome->size,
        .offset = outcome->offset,
        .validator = outcome->validator,
        .encoding = outcome->encoding,
        .bytes_up = outcome->bytes_up,
        .multipart = is_multipart(outcome),
    };
    struct span parts[MAX_RANGES];

    if (record.multipart)
        transfer_record_set_parts(&record, &transaction->ranges, parts);
    buffer_truncate(line, 0);
    write_line(line, transaction, &record);
    if (!access_log_add(transaction->worker->server->access_log, transaction->worker->index, line))
        worker_count(transaction->worker, COUNTER_LOG_LINES_DROPPED, 1);
    buffer_free(&url);
}

void report_usage(const struct transaction *transaction)
{
    void (*note_request)(const struct transaction *) = transaction->worker->server->note_request;

    if (note_request)
        note_request(transaction);
}

void report_request(struct transaction *transaction)
{
    report_usage(transaction);
    count(transaction);
    if (transaction->config->access_log)
        log_request(transaction);
}
