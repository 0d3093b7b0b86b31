/* The common log format and its extensions:
 *
 *   common    CLIENT IDENT USER [TIME] "REQUEST" STATUS BYTES
 *   combined  the same, then "REFERRER" "AGENT"; either may have HOST:PORT in front
 *   Squid's   either, then RESULT:HIERARCHY
 *   lancache  [SERVICE] CLIENT / FORWARDED - USER [TIME] "REQUEST" STATUS BYTES "REFERRER" "AGENT"
 *             "CACHE-STATUS" "HOST" "RANGE"
 */
#include <string.h>

#include "base/size.h"
#include "log/formats.h"
#include "log/timestamp.h"

/* Like take_word(), for text in quotes, which a backslash may escape. NULL if there is none. */
static char *take_quoted(char **rest)
{
    char *text = *rest + strspn(*rest, " \t");

    if (*text++ != '"')
        return NULL;
    for (char *at = text; *at; at += *at == '\\' && at[1] ? 2 : 1) {
        if (*at == '"') {
            *at = '\0';
            *rest = at + 1;
            return text;
        }
    }
    return NULL;
}

static void finish_lancache(struct log_parser *parser, char *label, const char *target, char *rest,
                            struct log_entry *entry)
{
    enum { REFERRER, AGENT, CACHE_STATUS, HOST, RANGE, FIELDS };
    const char *fields[FIELDS];

    for (size_t i = 0; i < FIELDS; i++)
        fields[i] = take_quoted(&rest);
    label[strcspn(label, "]")] = '\0';
    take_service(label + 1, fields[HOST], entry);
    take_url(parser, NULL, fields[HOST], target, entry);
    take_range(parser, fields[RANGE], entry);
}

/* Apache's vhost_combined puts the server before the client. */
static const char *take_virtual_host(char **rest, struct log_entry *entry, char *first)
{
    char *port = strrchr(first, ':'), *second = take_word(rest);

    entry->client = first;
    if (!port || port != strchr(first, ':') || !strpbrk(second, ".:"))
        return NULL;
    entry->client = second;
    *port = '\0';
    return first;
}

enum log_parse_result parse_common_line(struct log_parser *parser, char *line,
                                        struct log_entry *entry, struct error *err)
{
    char *rest = strstr(line, "] \"");
    char *time = rest ? memrchr(line, '[', (size_t)(rest - line)) : NULL;
    uint64_t status;

    if (!time || time == line)
        return PARSE_UNKNOWN;
    *rest++ = *time++ = '\0';
    if (timestamp_parse(time, &parser->dates, &entry->time) != TIMESTAMP_GOOD)
        return parse_fault(err, "time", time, "is not like 17/May/2015:10:05:03 +0000");

    char *request = take_quoted(&rest);
    if (!request)
        return parse_fault(err, "request's closing quote", "", "");

    const char *code = take_word(&rest), *bytes = take_word(&rest);
    if (!number_parse(code, &status))
        return parse_fault(err, "status", code, "is not a number");
    if (strcmp(bytes, "-") != 0 && !number_parse(bytes, &entry->bytes))
        return parse_fault(err, "size", bytes, "is not a number");
    classify_http(entry, take_word(&request), status);

    char *first = take_word(&line);
    if (*first == '[' && (!strchr(first, ':') || strstr(line, " / "))) {
        entry->client = take_word(&line);
        finish_lancache(parser, first, target_of_request(request), rest, entry);
    } else {
        take_url(parser, NULL, take_virtual_host(&line, entry, first), target_of_request(request),
                 entry);

        const char *result = strrchr(rest, '"') ? strrchr(rest, '"') + 1 : rest;
        if (strstr(result, "TCP_") && strchr(result, ':'))
            classify_squid(entry, result);
    }
    return PARSE_ENTRY;
}
