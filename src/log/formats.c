#include "log/formats.h"

#include <ctype.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

#include "base/size.h"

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

/* The length of the mark that groups thousands at `at`, or 0. Next to commas that separate cells,
 * a point is a decimal point. */
static size_t group_mark_length(const char *at, char separator)
{
    static const char *const marks[] = {",", ".", " ", "'", "\u00a0", "\u202f", "\u2019"};

    for (size_t i = 0; i < ARRAY_LENGTH(marks); i++) {
        size_t length = strlen(marks[i]);

        if (strncmp(at, marks[i], length) == 0 && strspn(at + length, "0123456789") == 3)
            return *at == '.' && separator == ',' && strcmp(at, ".000") == 0 ? 0 : length;
    }
    return 0;
}

bool bytes_parse(const char *text, char separator, uint64_t *bytes)
{
    const char *at = text;
    struct error ignored;
    uint64_t group;

    if (!number_scan(&at, bytes))
        return false;
    if (!*at)
        return true;
    if (at - text <= 3) {
        for (size_t mark;
             *bytes <= LOG_LARGEST_BYTES && (mark = group_mark_length(at, separator));) {
            at += mark;
            number_scan(&at, &group);
            *bytes = *bytes * 1000 + group;
        }
    }
    if ((*at == '.' || *at == ',') && at[1] == '0')
        at += 1 + strspn(at + 1, "0");
    return !*at || (isalpha((unsigned char)text[strlen(text) - 1]) &&
                    size_parse(text, bytes, &ignored) == 0);
}
