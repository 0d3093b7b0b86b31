/* lfcache-log(5), as filestats and lfcd write it, and lancache's cachelog-json. */
#include <jansson.h>
#include <string.h>

#include "log/formats.h"
#include "log/timestamp.h"

/* An object, and the first of its members that was found to hold the wrong thing. */
struct record {
    const json_t *object;
    const char *faulty;
};

static const char *get_text(const struct record *record, const char *name, const char *otherwise)
{
    const char *text = json_string_value(json_object_get(record->object, name));

    return text ? text : otherwise;
}

static bool has(const struct record *record, const char *name)
{
    const json_t *value = json_object_get(record->object, name);

    return value && !json_is_null(value) && !json_is_false(value);
}

static double get_real(struct record *record, const char *name)
{
    const json_t *value = json_object_get(record->object, name);
    double real = json_number_value(value);

    /* Numbers that have been through a spreadsheet or a script often come back in quotes. */
    bool is_number =
        json_is_number(value) || (json_is_string(value) && !strchr(json_string_value(value), ',') &&
                                  seconds_parse(json_string_value(value), &real));
    if (!value || json_is_null(value) || (is_number && real >= 0 && real < 0x1p63))
        return real;
    if (!record->faulty)
        record->faulty = name;
    return 0;
}

static uint64_t get_number(struct record *record, const char *name)
{
    return (uint64_t)get_real(record, name);
}

static const char *without_port(struct buffer *out, const char *address)
{
    const char *colon = strrchr(address, ':');

    if (!colon || (colon != strchr(address, ':') && colon[-1] != ']'))
        return address;

    size_t bracket = *address == '[';
    buffer_truncate(out, 0);
    buffer_add(out, address + bracket,
               (size_t)(colon - address) - bracket - (bracket && colon[-1] == ']'));
    return buffer_text(out);
}

/* Whether lfcd's reason for not storing a reply would hold for a cache of any size and policy. */
static bool is_lasting_refusal(const char *detail)
{
    static const char *const reasons[] = {"authorized", "no-store", "private",
                                          "vary-star",  "expired",  "no-validator"};

    for (size_t i = 0; i < ARRAY_LENGTH(reasons); i++)
        if (strcmp(detail, reasons[i]) == 0)
            return true;
    return false;
}

static void classify(struct record *record, struct log_entry *entry)
{
    const char *protocol = get_text(record, "protocol", "http");
    const char *result = get_text(record, "result", "");
    bool ftp = strcasecmp(protocol, "ftp") == 0;
    const char *method = get_text(record, "method", "GET");

    if (strcasecmp(protocol, "tls") == 0 || strcasecmp(protocol, "quic") == 0) {
        entry->kind = get_number(record, "status") < 300 ? LOG_ENCRYPTED : LOG_OTHER;
    } else if (!ftp && strcasecmp(protocol, "http") != 0 && strcasecmp(protocol, "https") != 0) {
        entry->kind = LOG_FOREIGN;
    } else if (has(record, "upload") || strcmp(result, "error") == 0 || !*entry->url) {
        entry->kind = LOG_OTHER;
    } else {
        classify_http(entry, ftp && strcmp(method, "RETR") == 0 ? "GET" : method,
                      has(record, "status") ? get_number(record, "status") : 200);
    }
    entry->from_cache = get_number(record, "bytes_from_cache") > 0;
    entry->uncacheable =
        has(record, "uncacheable") || is_lasting_refusal(get_text(record, "detail", ""));
}

/* A transfer that was broken off is the range that it covered. */
static void measure(struct record *record, struct log_entry *entry)
{
    bool broken = json_is_false(json_object_get(record->object, "complete"));

    entry->size = get_number(record, "size");
    entry->offset = get_number(record, "offset");
    if (has(record, "multipart"))
        entry->extent = LOG_UNPLACED;
    else if (entry->offset == 0 && entry->size == entry->bytes)
        entry->extent = LOG_WHOLE;
    else if (entry->extent == LOG_UNPLACED)
        entry->extent = has(record, "offset") ? LOG_RANGE : LOG_UNPLACED;
    else if (entry->offset > 0 || entry->size > entry->bytes || (broken && !entry->size))
        entry->extent = LOG_RANGE;
    if (entry->extent == LOG_WHOLE)
        take_digest(entry, get_text(record, "sha256", ""));
}

static void read_transfer(struct log_parser *parser, struct record *record, struct log_entry *entry)
{
    entry->client = without_port(&parser->identity, get_text(record, "client", ""));
    entry->url = get_text(record, "url", "");
    entry->validator = get_text(record, "validator", NULL);
    entry->bytes = get_number(record, "bytes");
    classify(record, entry);
    if (entry->kind == LOG_DOWNLOAD)
        measure(record, entry);
}

static void read_lancache(struct log_parser *parser, struct record *record, struct log_entry *entry)
{
    struct lancache_request request = {
        .service = get_text(record, "cache_identifier", ""),
        .host = get_text(record, "host", NULL),
        .target = get_text(record, "path", ""),
        .range = get_text(record, "http_range", NULL),
    };

    entry->time = get_real(record, "timestamp");
    entry->client = get_text(record, "remote_addr", "");
    entry->bytes = get_number(record, "bytes_sent");
    classify_http(entry, get_text(record, "method", ""), get_number(record, "status"));
    locate_lancache(parser, &request, entry);
}

static void read_totals(struct log_parser *parser, struct record *record, struct log_entry *entry)
{
    parser->totals = (struct totals_record){
        .time = entry->time,
        .duration = entry->duration,
        .packets = get_number(record, "packets"),
        .wire_bytes = get_number(record, "wire_bytes"),
        .large_transfers = get_number(record, "large_transfers"),
        .large_bytes = get_number(record, "large_bytes"),
        .small_transfers = get_number(record, "small_transfers"),
        .small_bytes = get_number(record, "small_bytes"),
        .dropped_packets = get_number(record, "dropped_packets"),
        .shed_flows = get_number(record, "shed_flows"),
        .min_size = get_number(record, "min_size"),
    };
    entry->kind = LOG_TOTALS;
    entry->totals = &parser->totals;
}

enum log_parse_result parse_json_line(struct log_parser *parser, char *line,
                                      struct log_entry *entry, struct error *err)
{
    json_error_t fault;

    line += strspn(line, " \t");
    if (*line == '[' && strchr("{", line[1 + strspn(line + 1, " \t")])) {
        error_set(err, "this is a JSON array; make it one object a line, with jq -c '.[]'");
        return PARSE_BAD;
    }
    if (*line != '{')
        return PARSE_UNKNOWN;
    json_decref(parser->json);
    parser->json = json_loads(line, JSON_DECODE_INT_AS_REAL, &fault);
    if (!parser->json) {
        error_set(err, "not valid JSON: %s", fault.text);
        return PARSE_BAD;
    }

    struct record record = {.object = parser->json};
    const char *kind = get_text(&record, "record", NULL);

    entry->time = get_real(&record, "time");
    entry->duration = get_real(&record, "duration");
    if (has(&record, "cache_identifier") && has(&record, "timestamp")) {
        read_lancache(parser, &record, entry);
    } else if (!kind) {
        if (!has(&record, "time") || !has(&record, "bytes"))
            return parse_fault(err, has(&record, "time") ? "member \"bytes\"" : "time", "", "");
        read_transfer(parser, &record, entry);
        if (entry->kind == LOG_FOREIGN && strncmp(entry->url, "http://", strlen("http://")) == 0)
            return parse_fault(err, "protocol", get_text(&record, "protocol", ""),
                               "is not that of the URL");
    } else if (strcmp(kind, "totals") == 0) {
        read_totals(parser, &record, entry);
    } else if (strcmp(kind, "host") == 0) {
        entry->kind = LOG_HOST;
        entry->url = get_text(&record, "host", "*");
        entry->bytes = get_number(&record, "small_bytes");
    } else {
        return PARSE_NOTHING;
    }
    return record.faulty ? parse_fault(err, "member", record.faulty, "is not a number from 0 up")
                         : PARSE_ENTRY;
}
