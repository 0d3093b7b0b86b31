/* apt-cacher-ng's TIME|KIND|BYTES|CLIENT|PATH. The kind is O for what a client was sent, headers
 * included; I for what an origin sent; and E or M for an error or a note. The path begins with a
 * host, or with the name that stands for a repository's mirrors. */
#include <string.h>

#include "base/size.h"
#include "log/formats.h"

enum log_parse_result parse_acng_line(struct log_parser *parser, char *line,
                                      struct log_entry *entry, struct error *err)
{
    const char *time = strsep(&line, "|"), *kind = strsep(&line, "|"), *bytes = strsep(&line, "|");

    if (!bytes || strlen(kind) != 1 || !strchr("OIEM", *kind) || !seconds_parse(time, &entry->time))
        return PARSE_UNKNOWN;
    if (*kind == 'M')
        return PARSE_NOTHING;
    if (!number_parse(bytes, &entry->bytes) || (line && !strchr(line, '|')))
        return PARSE_UNKNOWN;
    if (!line) {
        error_set(err, "the line names no file; apt-cacher-ng needs \"VerboseLog: 1\"");
        return PARSE_BAD;
    }
    if (*kind == 'I')
        return PARSE_NOTHING;

    entry->client = strsep(&line, "|");
    for (char *end = line + strlen(line); end > line && strchr(" \t", end[-1]);)
        *--end = '\0';
    buffer_truncate(&parser->url, 0);
    buffer_printf(&parser->url, "%s%s", strstr(line, "://") ? "" : "http://", line);
    entry->url = parser->url.data;
    entry->kind = *kind == 'O' && entry->bytes > 0 ? LOG_DOWNLOAD : LOG_OTHER;
    entry->extent = LOG_ABOUT_WHOLE;
    return PARSE_ENTRY;
}
