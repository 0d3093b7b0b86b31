#include "log/parser.h"

#include <jansson.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

#include "log/access.h"
#include "log/formats.h"

/* One of lfcd's lines, behind whatever syslog has put in front of its tag. */
static enum log_parse_result parse_syslog_line(struct log_parser *parser, char *line,
                                               struct log_entry *entry, struct error *err)
{
    char *tag = strstr(line, ACCESS_SYSLOG_TAG "["), *own = tag ? strstr(tag, "]: ") : NULL;

    if (!own || line + strcspn(line, "/\"") < tag) /* then the words are a client's */
        return PARSE_UNKNOWN;
    own += strlen("]: ");
    log_format *format = *own == '{'   ? parse_json_line
                         : *own == '[' ? parse_common_line
                                       : parse_squid_line;
    return format(parser, own, entry, err);
}

/* A row comes last among the formats that may find fault, as nearly any line passes for one. */
static log_format *const formats[] = {
    parse_json_line,   parse_syslog_line, parse_acng_line, parse_squid_line,
    parse_common_line, parse_csv_header,  parse_csv_row,   parse_csv_headless,
};

enum log_parse_result parse_fault(struct error *err, const char *what, const char *value,
                                  const char *complaint)
{
    if (*value)
        error_set(err, "the %s \"%.60s\" %s", what, value, complaint);
    else
        error_set(err, "the %s is missing", what);
    return PARSE_BAD;
}

char *take_word(char **rest)
{
    char *word = *rest + strspn(*rest, " \t");
    char *end = word + strcspn(word, " \t");

    *rest = end + (*end != '\0');
    *end = '\0';
    return word;
}

void classify_http(struct log_entry *entry, const char *method, uint64_t status)
{
    if (strcmp(method, "CONNECT") == 0)
        entry->kind = status < 300 ? LOG_ENCRYPTED : LOG_OTHER;
    else if (strcmp(method, "GET") == 0 && (status == 200 || status == 206) && entry->bytes > 0)
        entry->kind = LOG_DOWNLOAD;
    else
        entry->kind = LOG_OTHER;
    entry->extent = status == 206 ? LOG_UNPLACED : LOG_WHOLE;
}

enum log_parse_result take_time(struct log_parser *parser, const char *text,
                                struct log_entry *entry, struct error *err)
{
    switch (timestamp_parse(text, &parser->dates, &entry->time)) {
    case TIMESTAMP_GOOD:
        return PARSE_ENTRY;
    case TIMESTAMP_AMBIGUOUS:
        parse_fault(err, "time", text,
                    "may have its day or its month first; say which with --date-order dmy or mdy");
        return PARSE_AMBIGUOUS;
    case TIMESTAMP_OTHER_ORDER:
        return parse_fault(err, "time", text,
                           parser->dates.order == DATE_DAY_FIRST
                               ? "has its month first, but --date-order or an earlier line says dmy"
                               : "has its day first, but --date-order or an earlier line says mdy");
    default:
        return parse_fault(err, "time", text,
                           "is neither Unix seconds nor a date like 2024-02-01 13:45:00");
    }
}

static bool is_given(const char *text)
{
    return text && *text && strcmp(text, "-") != 0;
}

void take_url(struct log_parser *parser, const char *scheme, const char *host, const char *target,
              struct log_entry *entry)
{
    entry->url = target;
    if (*target != '/' || !is_given(host))
        return;
    buffer_truncate(&parser->url, 0);
    buffer_printf(&parser->url, "%s://%s%s", is_given(scheme) ? scheme : "http", host, target);
    entry->url = parser->url.data;
}

/* lancache lets a host that belongs to no service stand in for one. */
void take_service(const char *label, const char *host, struct log_entry *entry)
{
    if (is_given(label) && !strpbrk(label, ".:") && !(host && strcmp(label, host) == 0))
        entry->service = label;
}

/* A careless client leaves blanks in it. */
const char *target_of_request(char *rest)
{
    char *version = strrchr(rest, ' ');

    if (version && strncmp(version, " HTTP/", strlen(" HTTP/")) == 0)
        *version = '\0';
    return rest;
}

/* The wrapping of the parts is no part of the file, and is left out of the entry's bytes. */
void take_parts(struct log_parser *parser, size_t count, struct log_entry *entry)
{
    struct span *parts = parser->parts;
    uint64_t bytes = 0;
    size_t reached = 0;

    for (; reached < count && bytes < entry->bytes; reached++) {
        parts[reached].end = MIN(parts[reached].end, parts[reached].start + entry->bytes - bytes);
        bytes += parts[reached].end - parts[reached].start;
    }
    if (reached == 0)
        return;
    entry->bytes = bytes;
    entry->offset = parts->start;
    entry->extent = reached > 1 ? LOG_PARTS : LOG_RANGE;
    entry->parts = parts;
    entry->part_count = reached > 1 ? reached : 0;
}

void take_range(struct log_parser *parser, const char *range, struct log_entry *entry)
{
    struct ranges ranges = {0};
    bool can_place = entry->extent == LOG_UNPLACED && ranges_parse(range, &ranges);

    for (size_t i = 0; i < ranges.count && !entry->size; i++)
        can_place &= !ranges.items[i].is_suffix;
    if (can_place) {
        uint64_t size = entry->size ? entry->size : LOG_LARGEST_BYTES;

        take_parts(parser, ranges_resolve(&ranges, size, parser->parts), entry);
    }
    free(ranges.items);
}

bool take_digest(struct log_entry *entry, const char *hex)
{
    size_t length = 0;

    entry->has_digest = strlen(hex) == 2 * sizeof entry->digest &&
                        OPENSSL_hexstr2buf_ex(entry->digest, sizeof entry->digest, &length, hex, 0);
    return entry->has_digest;
}

static enum log_parse_result check_entry(struct log_entry *entry, struct error *err)
{
    if (!(entry->time >= 0 && entry->time < TIMESTAMP_LIMIT))
        error_set(err, "the time is out of range");
    else if (!(entry->duration >= 0 && entry->duration < 1e9))
        error_set(err, "the duration is out of range");
    else if (MAX(entry->bytes, MAX(entry->size, entry->offset)) > LOG_LARGEST_BYTES)
        error_set(err, "a size is above the limit of 256 TiB");
    else if (entry->kind == LOG_DOWNLOAD && entry->size && log_entry_reach(entry) > entry->size &&
             (entry->extent == LOG_RANGE || entry->extent == LOG_PARTS))
        error_set(err, "the range ends after its file");
    else
        return PARSE_ENTRY;
    return PARSE_BAD;
}

static enum log_parse_result try_format(struct log_parser *parser, size_t format, const char *line,
                                        size_t length, struct log_entry *entry, struct error *err)
{
    static const struct log_entry blank = {.client = "", .url = ""};

    buffer_truncate(&parser->words, 0);
    buffer_add(&parser->words, line, length);
    *entry = blank;
    return formats[format](parser, parser->words.data, entry, err);
}

enum log_parse_result log_parse(struct log_parser *parser, const char *line, size_t length,
                                struct log_entry *entry, struct error *err)
{
    if (length == 0 || (*line < '0' && !line[strspn(line, " \t\x1a")]))
        return PARSE_NOTHING;

    enum log_parse_result result = try_format(parser, parser->format, line, length, entry, err);
    if (result <= PARSE_BAD) {
        size_t format = 0;

        while ((result = try_format(parser, format, line, length, entry, err)) == PARSE_UNKNOWN &&
               format + 1 < ARRAY_LENGTH(formats))
            format++;
        if (result == PARSE_ENTRY)
            parser->format = format;
    }
    if (result <= PARSE_BAD && *line == '#')
        return PARSE_NOTHING;
    if (result == PARSE_UNKNOWN) {
        error_set(err, "not a line of a known log format, nor of CSV under a header such as "
                       "time,client,object,size");
        return PARSE_BAD;
    }
    return result == PARSE_ENTRY ? check_entry(entry, err) : result;
}

void log_parser_free(struct log_parser *parser)
{
    buffer_free(&parser->words);
    buffer_free(&parser->url);
    buffer_free(&parser->scratch);
    json_decref(parser->json);
}
