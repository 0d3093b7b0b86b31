#include "log/parser.h"

#include <jansson.h>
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
