#include "log/parser.h"

#include <jansson.h>
#include <openssl/crypto.h>
#include <string.h>

#include "log/formats.h"
#include "log/timestamp.h"

/* A row comes last among the formats that may find fault, as nearly any line passes for one. */
static log_format *const formats[] = {
    parse_json_line,  parse_squid_line, parse_common_line,
    parse_csv_header, parse_csv_row,    parse_csv_headless,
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
    else if (entry->kind == LOG_DOWNLOAD && entry->extent == LOG_RANGE && entry->size &&
             entry->offset + entry->bytes > entry->size)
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
    if (result != PARSE_ENTRY)
        return result;
    if (!entry->identity)
        entry->identity = entry->url;
    return check_entry(entry, err);
}

void log_parser_free(struct log_parser *parser)
{
    buffer_free(&parser->words);
    buffer_free(&parser->url);
    buffer_free(&parser->identity);
    json_decref(parser->json);
}
