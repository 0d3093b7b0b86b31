#include "proxy/outcome.h"

#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/json.h"
#include "http/validator.h"
#include "log/access.h"
#include "proxy/access_log.h"
#include "proxy/exchange.h"

static void keep(char **slot, const char *text)
{
    free(*slot);
    *slot = text ? xstrdup(text) : NULL;
}

void outcome_note_head(struct exchange *exchange, const struct fields *fields)
{
    struct outcome *outcome = &exchange->outcome;

    if (!exchange->config->access_log)
        return;
    keep(&outcome->validator, validator_strong(fields));
    keep(&outcome->encoding, fields_get(fields, "Content-Encoding"));
    keep(&outcome->content_type, fields_get(fields, "Content-Type"));
}

static const char *detail_of(const struct outcome *outcome)
{
    if (outcome->error)
        return "error";
    if (outcome->is_from_peer && !outcome->is_stale)
        return "peer";
    return outcome->is_stale ? "stale" : refusal_name(outcome->refusal);
}

void outcome_write_cache_status(const struct outcome *outcome, struct buffer *out)
{
    const char *detail = detail_of(outcome);

    buffer_add_text(out, "lfcache");
    if (outcome->forwarded) {
        buffer_add_text(out, "; fwd=");
        buffer_add_text(out, outcome->forwarded);
    } else if (!outcome->is_own_answer) {
        buffer_add_text(out, "; hit");
    }
    if (outcome->is_from_store && (outcome->origin_status == 304 || outcome->is_stale) &&
        outcome->origin_status)
        buffer_printf(out, "; fwd-status=%u", outcome->origin_status);
    if (outcome->is_stored && !outcome->error)
        buffer_add_text(out, "; stored");
    if (outcome->is_collapsed)
        buffer_add_text(out, "; collapsed");
    if (detail) {
        buffer_add_text(out, "; detail=");
        buffer_add_text(out, detail);
    }
}

const char *outcome_result(const struct outcome *outcome)
{
    if (outcome->error)
        return "error";
    if (outcome->is_tunnel)
        return "tunnel";
    if (!outcome->is_from_store)
        return "pass";
    if (outcome->from_origin)
        return outcome->from_cache || outcome->from_peers ? "partial" : "miss";
    if (outcome->is_stale)
        return "stale";
    if (outcome->origin_status)
        return outcome->origin_status == 304 ? "revalidated" : "miss";
    return "hit";
}

static bool is_hit(const struct outcome *outcome)
{
    return outcome->is_from_store && !outcome->from_origin && !outcome->error &&
           (!outcome->origin_status || outcome->origin_status == 304 || outcome->is_stale);
}

static void count_up_to(struct worker *worker, enum counter counter, uint64_t *counted,
                        uint64_t total)
{
    if (total <= *counted)
        return;
    worker_count(worker, counter, total - *counted);
    *counted = total;
}

void outcome_count_bytes(struct exchange *exchange)
{
    struct outcome *outcome = &exchange->outcome;

    if (!exchange->client || outcome->is_tunnel)
        return;
    count_up_to(exchange->worker, COUNTER_BYTES_SERVED, &outcome->counted_served,
                exchange->reply.body_bytes);
    count_up_to(exchange->worker, COUNTER_BYTES_FROM_CACHE, &outcome->counted_from_cache,
                outcome->from_cache);
}

static void count(struct exchange *exchange)
{
    const struct outcome *outcome = &exchange->outcome;
    struct worker *worker = exchange->worker;

    worker_count(worker, COUNTER_REQUESTS, 1);
    if (is_hit(outcome))
        worker_count(worker, COUNTER_HITS, 1);
    if (outcome->error)
        worker_count(worker, COUNTER_ERRORS, 1);
    if (outcome->is_collapsed)
        worker_count(worker, COUNTER_FETCHES_JOINED, 1);
    if (outcome->refusal)
        worker->counters.refusals[outcome->refusal]++;
    outcome_count_bytes(exchange);
}

static void write_json(struct buffer *line, const struct transfer_record *record,
                       const struct outcome *outcome)
{
    transfer_record_open(line, record);
    json_add_text(line, "result", outcome_result(outcome));
    json_add_text(line, "detail", outcome->error ? outcome->error : refusal_name(outcome->refusal));
    json_add_number(line, "bytes_from_cache", outcome->from_cache);
    json_add_number(line, "bytes_from_peers", outcome->from_peers);
    json_add_number(line, "bytes_from_origin", outcome->from_origin);
    transfer_record_close(line);
}

static void write_line(struct buffer *line, const struct exchange *exchange,
                       const struct transfer_record *record)
{
    const struct request *request = &exchange->request;
    struct access_details details = {
        .result = outcome_result(&exchange->outcome),
        .rule = rules_label(exchange->config->rules, exchange->rule, &request->url),
        .version = request->is_http_1_0 ? "HTTP/1.0" : "HTTP/1.1",
        .content_type = exchange->outcome.content_type,
        .user_agent = fields_get(&request->fields, "User-Agent"),
        .range = fields_get(&request->fields, "Range"),
    };

    switch (exchange->config->log_format) {
    case LOG_FORMAT_JSON:
        write_json(line, record, &exchange->outcome);
        break;
    case LOG_FORMAT_SQUID:
        access_write_squid(line, record, &details);
        break;
    case LOG_FORMAT_LANCACHE:
        access_write_lancache(line, record, &details);
        break;
    }
}

void outcome_add_url(struct buffer *out, const struct exchange *exchange)
{
    const struct url *url = &exchange->request.url;

    if (!url->text)
        return;
    if (exchange->request.is_connect)
        buffer_printf(out, strchr(url->host, ':') ? "[%s]:%u" : "%s:%u", url->host, url->port);
    else
        url_add_masked(out, url->text, !exchange->config->log_queries);
}

static const char *protocol_of(const struct exchange *exchange)
{
    const struct request *request = &exchange->request;

    if (request->is_connect)
        return client_is_intercepted(exchange->client) ? "tcp" : "tls";
    return request->url.scheme == URL_FTP ? "ftp" : "http";
}

static void log_request(struct exchange *exchange)
{
    const struct outcome *outcome = &exchange->outcome;
    struct address_text client = address_format(&exchange->from), server = {""};
    struct buffer url = {0}, *line = &exchange->worker->scratch;

    if (outcome->server.any.sa_family != AF_UNSPEC)
        server = address_format(&outcome->server);
    outcome_add_url(&url, exchange);
    struct transfer_record record = {
        .time = exchange->started_at,
        .duration = MAX(clock_unix_seconds() - exchange->started_at, 0),
        .protocol = protocol_of(exchange),
        .client = client.text,
        .server = *server.text ? server.text : NULL,
        .url = buffer_text(&url),
        .bytes = exchange->reply.body_bytes,
        .complete = outcome->is_complete,
        .method = exchange->request.method,
        .status = exchange->reply.status,
        .has_size = outcome->has_size,
        .has_offset = outcome->has_offset,
        .size = outcome->size,
        .offset = outcome->offset,
        .validator = outcome->validator,
        .encoding = outcome->encoding,
        .bytes_up = outcome->bytes_up,
        .multipart = outcome->is_multipart,
    };
    buffer_truncate(line, 0);
    write_line(line, exchange, &record);
    if (!access_log_add(exchange->worker->server->access_log, line))
        worker_count(exchange->worker, COUNTER_LOG_LINES_DROPPED, 1);
    buffer_free(&url);
}

void outcome_report(struct exchange *exchange)
{
    void (*note_request)(const struct exchange *) = exchange->worker->server->note_request;

    count(exchange);
    if (note_request)
        note_request(exchange);
    if (exchange->config->access_log)
        log_request(exchange);
}

void outcome_free(struct outcome *outcome)
{
    free(outcome->error);
    free(outcome->validator);
    free(outcome->encoding);
    free(outcome->content_type);
}
