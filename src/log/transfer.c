#include "log/transfer.h"

#include <openssl/evp.h>
#include <openssl/sha.h>
#include <string.h>

#include "base/json.h"

enum { MASK_BYTES = 6, LONGEST_PARAMETER_NAME = 32 };

static void add_nonzero(struct buffer *out, const char *name, uint64_t number)
{
    if (number)
        json_add_number(out, name, number);
}

static void open_record(struct buffer *out, const char *kind, double time, double duration)
{
    buffer_add_char(out, '{');
    json_add_text(out, "record", kind);
    json_add_real(out, "time", time);
    json_add_real(out, "duration", duration);
}

void transfer_record_set_parts(struct transfer_record *record, const struct ranges *ranges,
                               struct span parts[MAX_RANGES])
{
    for (size_t i = 0; i < ranges->count && !record->has_size; i++)
        if (ranges->items[i].is_suffix || ranges->items[i].span.end == LENGTH_UNKNOWN)
            return;

    size_t count = ranges_resolve(ranges, record->has_size ? record->size : LENGTH_UNKNOWN, parts);
    /* A server may merge or reorder ranges. */
    if (count > 0 && (!record->has_offset || record->offset == parts->start)) {
        record->parts = parts;
        record->part_count = count;
    }
}

static void add_ranges(struct buffer *out, const struct span *parts, size_t count)
{
    json_open(out, "ranges", '[');
    for (size_t i = 0; i < count; i++) {
        json_open(out, NULL, '[');
        json_add_number(out, NULL, parts[i].start);
        json_add_number(out, NULL, parts[i].end - parts[i].start);
        json_close(out, ']');
    }
    json_close(out, ']');
}

void transfer_record_open(struct buffer *out, const struct transfer_record *record)
{
    open_record(out, NULL, record->time, record->duration);
    json_add_text(out, "protocol", record->protocol);
    json_add_text(out, "client", record->client);
    json_add_text(out, "server", record->server);
    json_add_text(out, "method", record->method);
    json_add_text(out, "url", record->url);
    add_nonzero(out, "status", record->status);
    json_add_number(out, "bytes", record->bytes);
    if (record->has_size)
        json_add_number(out, "size", record->size);
    if (record->has_offset)
        json_add_number(out, "offset", record->offset);
    json_add_bool(out, "complete", record->complete);
    if (record->sha256)
        json_add_hex(out, "sha256", record->sha256, SHA256_DIGEST_LENGTH);
    json_add_text(out, "validator", record->validator);
    json_add_text(out, "encoding", record->encoding);
    add_nonzero(out, "missing", record->missing);
    add_nonzero(out, "bytes_up", record->bytes_up);
    if (record->upload)
        json_add_bool(out, "upload", true);
    if (record->multipart)
        json_add_bool(out, "multipart", true);
    if (record->part_count)
        add_ranges(out, record->parts, record->part_count);
    if (record->authorized)
        json_add_bool(out, "authorized", true);
    if (record->uncacheable)
        json_add_bool(out, "uncacheable", true);
}

void transfer_record_close(struct buffer *out)
{
    buffer_add_text(out, "}\n");
}

void totals_record_write(struct buffer *out, const struct totals_record *record)
{
    open_record(out, "totals", record->time, record->duration);
    json_add_number(out, "packets", record->packets);
    json_add_number(out, "wire_bytes", record->wire_bytes);
    json_add_number(out, "large_transfers", record->large_transfers);
    json_add_number(out, "large_bytes", record->large_bytes);
    json_add_number(out, "small_transfers", record->small_transfers);
    json_add_number(out, "small_bytes", record->small_bytes);
    json_add_number(out, "dropped_packets", record->dropped_packets);
    json_add_number(out, "shed_flows", record->shed_flows);
    json_add_number(out, "min_size", record->min_size);
    transfer_record_close(out);
}

void host_record_write(struct buffer *out, const struct host_record *record)
{
    open_record(out, "host", record->time, record->duration);
    json_add_text(out, "host", record->host);
    json_add_number(out, "small_transfers", record->small_transfers);
    json_add_number(out, "small_bytes", record->small_bytes);
    transfer_record_close(out);
}

/* Appends the scheme, if there is one, and returns what follows it and any userinfo. */
static const char *add_scheme(struct buffer *out, const char *url)
{
    size_t scheme = strcspn(url, ":/?#");
    const char *authority = strncmp(url + scheme, "://", 3) == 0 ? url + scheme + 3 : url;
    const char *at = memrchr(authority, '@', strcspn(authority, "/?#"));

    buffer_add(out, url, (size_t)(authority - url));
    return at ? at + 1 : authority;
}

/* A very long "name" is more likely a token in base64, whose padding looks like an '='. */
static void add_masked_parameter(struct buffer *out, const char *parameter, size_t length)
{
    const char *equals = memchr(parameter, '=', MIN(length, LONGEST_PARAMETER_NAME + 1));
    size_t kept = equals ? (size_t)(equals - parameter) + 1 : 0;
    uint8_t digest[SHA256_DIGEST_LENGTH] = {0};

    if (kept == length || parameter[kept] == '=')
        kept = 0;
    buffer_add(out, parameter, kept);
    if (kept < length) {
        EVP_Digest(parameter + kept, length - kept, digest, NULL, EVP_sha256(), NULL);
        buffer_add_hex(out, digest, MASK_BYTES);
    }
}

void url_add_masked(struct buffer *out, const char *url, bool mask_query)
{
    const char *rest = add_scheme(out, url);
    size_t length = mask_query ? strcspn(rest, "?") : strlen(rest);

    buffer_add(out, rest, length);
    for (rest += length; *rest; rest += length) {
        buffer_add_char(out, *rest++);
        length = strcspn(rest, "&");
        add_masked_parameter(out, rest, length);
    }
}

bool url_looks_masked(const char *url)
{
    bool has_mask = false;

    for (const char *rest = strchrnul(url, '?'); *rest++;) {
        size_t length = strcspn(rest, "&");
        const char *equals = memchr(rest, '=', length), *value = equals ? equals + 1 : rest;

        rest += length;
        if (value == rest)
            continue;
        if (rest - value != 2L * MASK_BYTES || value + strspn(value, "0123456789abcdef") != rest)
            return false;
        has_mask = true;
    }
    return has_mask;
}
