/* lfcache-log(5), as filestats and lfcd write it, and the JSON of web servers and Zeek. */
#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "log/formats.h"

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

/* Of lfcd's reasons for not storing a reply, those count that hold for a cache of any size and
 * rules. */
static enum refusal refusal_of(const struct record *record)
{
    static const enum refusal lasting[] = {
        REFUSAL_AUTHORIZED,   REFUSAL_NO_STORE,  REFUSAL_PRIVATE,   REFUSAL_VARY,   REFUSAL_EXPIRED,
        REFUSAL_NO_VALIDATOR, REFUSAL_NO_LENGTH, REFUSAL_BAD_RANGE, REFUSAL_METHOD, REFUSAL_BYPASS};
    const char *detail = get_text(record, "detail", NULL);

    for (size_t i = 0; detail && i < ARRAY_LENGTH(lasting); i++)
        if (strcmp(detail, refusal_name(lasting[i])) == 0)
            return lasting[i];
    if (has(record, "authorized"))
        return REFUSAL_AUTHORIZED;
    return has(record, "uncacheable") ? REFUSAL_NO_STORE : REFUSAL_NONE;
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
    entry->refusal = refusal_of(record);
}

static void read_ranges(struct log_parser *parser, struct record *record, struct log_entry *entry)
{
    const json_t *ranges = json_object_get(record->object, "ranges");
    size_t count = MIN(json_array_size(ranges), MAX_RANGES);

    for (size_t i = 0; i < count; i++) {
        const json_t *pair = json_array_get(ranges, i);
        double offset = json_number_value(json_array_get(pair, 0));
        double bytes = json_number_value(json_array_get(pair, 1));

        if (!(offset >= 0 && bytes >= 1 && offset + bytes <= (double)LOG_LARGEST_BYTES)) {
            record->faulty = "ranges";
            return;
        }
        parser->parts[i] = (struct span){(uint64_t)offset, (uint64_t)offset + (uint64_t)bytes};
    }
    take_parts(parser, count, entry);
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
    entry->client = without_port(&parser->scratch, get_text(record, "client", ""));
    entry->url = get_text(record, "url", "");
    entry->validator = get_text(record, "validator", NULL);
    entry->key = strtoull(get_text(record, "key", ""), NULL, 16);
    entry->bytes = get_number(record, "bytes");
    classify(record, entry);
    if (entry->kind == LOG_DOWNLOAD)
        measure(record, entry);
    if (entry->kind == LOG_DOWNLOAD && entry->extent == LOG_UNPLACED)
        read_ranges(parser, record, entry);
}

/* Whether it has a member that lfcache-log(5) never has, and nginx or Zeek always one of. */
static bool is_from_web_server(const struct record *record)
{
    static const char *const marks[] = {"body_bytes_sent",
                                        "bytes_sent",
                                        "response_body_len",
                                        "remote_addr",
                                        "request",
                                        "request_uri",
                                        "uri",
                                        "path"};

    if (json_object_get(record->object, "complete") || has(record, "record"))
        return false;
    for (size_t i = 0; i < ARRAY_LENGTH(marks); i++)
        if (has(record, marks[i]))
            return true;
    return false;
}

static enum log_parse_result read_web_request(struct log_parser *parser, struct log_entry *entry,
                                              struct error *err)
{
    const char *fields[WEB_FIELDS] = {0}, *name;
    unsigned ranks[WEB_FIELDS] = {0}, rank;
    json_t *value;

    json_object_foreach(parser->json, name, value)
    {
        enum web_field field = web_field_named(name, &rank);
        double number = json_number_value(value);

        if (field == WEB_FIELDS || (fields[field] && ranks[field] < rank))
            continue;
        ranks[field] = rank;
        fields[field] = json_string_value(value);
        if (json_is_number(value)) {
            snprintf(parser->numbers[field], sizeof *parser->numbers, "%.*f",
                     number == floor(number) ? 0 : 6, number);
            fields[field] = parser->numbers[field];
        }
    }
    return read_web_fields(parser, fields, entry, err);
}

/* Without "escape=json", nginx writes \xHH where JSON wants \u00HH. */
static json_t *load_object(struct log_parser *parser, const char *line, json_error_t *fault)
{
    json_t *object = json_loads(line, JSON_DECODE_INT_AS_REAL, fault);
    struct buffer *text = &parser->scratch;

    if (object || !strstr(line, "\\x"))
        return object;
    buffer_truncate(text, 0);
    for (size_t length; *line; line += length) {
        length = *line == '\\' && line[1] ? 2 : 1;
        if (length == 2 && line[1] == 'x')
            buffer_add_text(text, "\\u00");
        else
            buffer_add(text, line, length);
    }
    return json_loads(text->data, JSON_DECODE_INT_AS_REAL, fault);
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
    parser->json = load_object(parser, line, &fault);
    if (!parser->json) {
        error_set(err, "not valid JSON: %s", fault.text);
        return PARSE_BAD;
    }

    struct record record = {.object = parser->json};
    const char *kind = get_text(&record, "record", NULL);

    if (is_from_web_server(&record))
        return read_web_request(parser, entry, err);
    entry->time = get_real(&record, "time");
    entry->duration = get_real(&record, "duration");
    if (!kind) {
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
