/* Requests whose fields have the names of nginx's variables or of Zeek's columns, whether they come
 * as JSON or under a header. */
#include <string.h>
#include <strings.h>

#include "base/alloc.h"
#include "base/size.h"
#include "log/formats.h"

/* The most exact name comes first. */
static const char *const names[WEB_FIELDS][8] = {
    [WEB_TIME] = {"msec", "ts", "timestamp", "@timestamp", "time_iso8601", "time", "time_local"},
    [WEB_DURATION] = {"request_time"},
    [WEB_CLIENT] = {"remote_addr", "id.orig_h", "id_orig_h", "client_ip", "remote_ip", "client"},
    [WEB_REQUEST_LINE] = {"request"},
    [WEB_METHOD] = {"request_method", "method"},
    [WEB_SCHEME] = {"scheme"},
    [WEB_HOST] = {"http_host", "host", "vhost", "server_name", "id.resp_h", "id_resp_h"},
    [WEB_PORT] = {"id.resp_p", "id_resp_p"},
    [WEB_TARGET] = {"request_uri", "url"},
    [WEB_PATH] = {"uri", "path"},
    [WEB_QUERY] = {"args", "query_string"},
    [WEB_STATUS] = {"status", "status_code", "response_status"},
    [WEB_BODY_BYTES] = {"body_bytes_sent", "response_body_len", "bytes", "size"},
    [WEB_ALL_BYTES] = {"bytes_sent"},
    [WEB_RANGE] = {"http_range", "range"},
    [WEB_CONTENT_RANGE] = {"sent_http_content_range", "content_range"},
    [WEB_ETAG] = {"sent_http_etag"},
    [WEB_SERVICE] = {"cache_identifier"},
};

enum web_field web_field_named(const char *name, unsigned *rank)
{
    for (enum web_field field = 0; field < WEB_FIELDS; field++)
        for (*rank = 0; names[field][*rank]; ++*rank)
            if ((*name | ' ') == (*names[field][*rank] | ' ') &&
                strcasecmp(name, names[field][*rank]) == 0)
                return field;
    return WEB_FIELDS;
}

/* Both programs have words for "none". */
static void drop_unset(const char *fields[WEB_FIELDS])
{
    for (const char **field = fields; field < fields + WEB_FIELDS; field++)
        if (*field && (!**field || strcmp(*field, "-") == 0 || strcmp(*field, "(empty)") == 0))
            *field = NULL;
}

/* Returns the method. */
static const char *read_request(struct log_parser *parser, const char *const fields[],
                                struct log_entry *entry)
{
    const char *method = fields[WEB_METHOD], *target = fields[WEB_TARGET];
    const char *host = fields[WEB_HOST], *port = fields[WEB_PORT], *path = fields[WEB_PATH];
    struct buffer *scratch = &parser->scratch;
    char *authority = NULL;
    uint64_t number;

    buffer_truncate(scratch, 0);
    if (fields[WEB_REQUEST_LINE] && (strchr(fields[WEB_REQUEST_LINE], ' ') || !(target || path))) {
        buffer_add_text(scratch, fields[WEB_REQUEST_LINE]);

        char *rest = scratch->data;
        if (*rest != '/')
            method = take_word(&rest);
        target = target_of_request(rest);
    } else if (!target && path && fields[WEB_QUERY] && !strchr(path, '?')) {
        buffer_printf(scratch, "%s?%s", path, fields[WEB_QUERY]);
        target = scratch->data;
    } else if (!target) {
        target = path ? path : "";
    }
    if (host && port && !strchr(host, ':') && bytes_parse(port, ',', &number) && number != 80)
        authority = xasprintf("%s:%ju", host, (uintmax_t)number);
    take_url(parser, fields[WEB_SCHEME], authority ? authority : host, target, entry);
    take_service(fields[WEB_SERVICE], host, entry);
    free(authority);
    return method ? method : "GET";
}

static void read_extent(struct log_parser *parser, const char *const fields[],
                        struct log_entry *entry)
{
    if (entry->extent == LOG_UNPLACED &&
        content_range_parse(fields[WEB_CONTENT_RANGE], parser->parts, &entry->size))
        take_parts(parser, 1, entry);
    take_range(parser, fields[WEB_RANGE], entry);
    /* lancache gives the body's bytes the name of the variable that includes the head. */
    if (entry->extent == LOG_WHOLE && !fields[WEB_BODY_BYTES] && !fields[WEB_SERVICE])
        entry->extent = LOG_ABOUT_WHOLE;
}

enum log_parse_result read_web_fields(struct log_parser *parser, const char *fields[WEB_FIELDS],
                                      struct log_entry *entry, struct error *err)
{
    if (!fields[WEB_REQUEST_LINE] && !fields[WEB_TARGET] && !fields[WEB_PATH] && !fields[WEB_PORT])
        return parse_fault(err, "URL", "", "");
    if (!fields[WEB_BODY_BYTES] && !fields[WEB_ALL_BYTES])
        return parse_fault(err, "size (body_bytes_sent or response_body_len)", "", "");

    /* Zeek leaves the status out if it saw no reply. */
    uint64_t status = fields[WEB_STATUS] || fields[WEB_PORT] ? 0 : 200;
    drop_unset(fields);

    const char *bytes = fields[WEB_BODY_BYTES] ? fields[WEB_BODY_BYTES] : fields[WEB_ALL_BYTES];
    enum log_parse_result result =
        take_time(parser, fields[WEB_TIME] ? fields[WEB_TIME] : "", entry, err);
    if (result != PARSE_ENTRY)
        return result;
    if (bytes && !bytes_parse(bytes, parser->csv.separator, &entry->bytes))
        return parse_fault(err, "size", bytes, "is not a whole number of bytes");
    if (fields[WEB_STATUS] && !bytes_parse(fields[WEB_STATUS], ',', &status))
        return parse_fault(err, "status", fields[WEB_STATUS], "is not a number");
    if (fields[WEB_DURATION] && !seconds_parse(fields[WEB_DURATION], &entry->duration))
        return parse_fault(err, "duration", fields[WEB_DURATION], "is not a number of seconds");

    entry->time = MAX(entry->time - entry->duration, 0); /* nginx logs the end */
    entry->client = fields[WEB_CLIENT] ? fields[WEB_CLIENT] : "";
    entry->validator = fields[WEB_ETAG];
    classify_http(entry, read_request(parser, fields, entry), status);
    if (!*entry->url)
        entry->kind = LOG_OTHER;
    read_extent(parser, fields, entry);
    return PARSE_ENTRY;
}
