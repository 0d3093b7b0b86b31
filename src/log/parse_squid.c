/* TIME MILLISECONDS CLIENT RESULT/STATUS BYTES METHOD URL ..., where TIME is the transfer's end. */
#include <string.h>

#include "base/size.h"
#include "log/formats.h"
#include "log/timestamp.h"

void classify_squid(struct log_entry *entry, const char *result)
{
    entry->from_cache = strstr(result, "HIT") || strstr(result, "UNMODIFIED");
    if (strstr(result, "DENIED"))
        entry->kind = LOG_OTHER;
    if (entry->extent == LOG_WHOLE)
        entry->extent =
            strstr(result, "ABORTED") || strstr(result, "TIMEDOUT") ? LOG_RANGE : LOG_ABOUT_WHOLE;
}

enum log_parse_result parse_squid_line(struct log_parser *parser UNUSED, char *line,
                                       struct log_entry *entry, struct error *err)
{
    /* Syslog puts its own words first, down to a tag such as "squid[123]:" or "(squid-1):". */
    char *tag_end = strstr(line, ": ");
    if (tag_end && memmem(line, (size_t)(tag_end - line), "squid", strlen("squid")) &&
        !memchr(line, '/', (size_t)(tag_end - line)))
        line = tag_end + 1;

    const char *time = take_word(&line), *elapsed = take_word(&line);
    const char *client = take_word(&line), *result = take_word(&line);
    const char *slash = strchr(result, '/');
    uint64_t elapsed_ms, status;
    double end;

    if (!seconds_parse(time, &end) || !number_parse(elapsed, &elapsed_ms) || !slash ||
        !number_parse(slash + 1, &status))
        return PARSE_UNKNOWN;

    const char *bytes = take_word(&line), *method = take_word(&line);
    if (!number_parse(bytes, &entry->bytes))
        return parse_fault(err, "size", bytes, "is not a number");
    entry->url = take_word(&line);
    if (!*entry->url)
        return parse_fault(err, "URL", "", "");

    entry->client = client;
    entry->duration = (double)elapsed_ms / 1000;
    entry->time = MAX(end - entry->duration, 0);
    classify_http(entry, method, status);
    classify_squid(entry, result);
    return PARSE_ENTRY;
}
