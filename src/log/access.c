#include "log/access.h"

#include <inttypes.h>
#include <string.h>
#include <time.h>

enum { HTTP_NOT_MODIFIED = 304, HTTP_FORBIDDEN = 403 };

/* What the other caches call each of lfcd's results. */
struct result_names {
    const char *own, *squid, *lancache;
};

static const struct result_names results[] = {
    {"hit", "TCP_HIT", "HIT"},
    {"joined", "TCP_CF_HIT", "HIT"},
    {"revalidated", "TCP_REFRESH_UNMODIFIED", "HIT"},
    {"stale", "TCP_REFRESH_FAIL_OLD", "HIT"},
    {"pass", "TCP_MISS", "BYPASS"},
    {"tunnel", "TCP_TUNNEL", "BYPASS"},
    {"error", "NONE", "-"},
};

static struct result_names names_of(const char *result)
{
    for (size_t i = 0; result && i < ARRAY_LENGTH(results); i++)
        if (strcmp(result, results[i].own) == 0)
            return results[i];
    return (struct result_names){result, "TCP_MISS", "MISS"};
}

/* How a field spells the bytes that it cannot hold. */
struct escaping {
    const char *prefix; /* of two hex digits */
    const char *unsafe; /* besides what is not printable ASCII */
};

static const struct escaping squid_word = {"%", " \"\\"};
static const struct escaping nginx_word = {"\\x", " \"\\"};
static const struct escaping nginx_label = {"\\x", " \"\\[]"};
static const struct escaping nginx_phrase = {"\\x", "\"\\"};

static void add_part(struct buffer *out, const char *text, size_t length,
                     const struct escaping *escaping)
{
    if (length == 0)
        buffer_add_char(out, '-');
    for (size_t i = 0; i < length; i++) {
        unsigned char c = (unsigned char)text[i];

        if (c < ' ' || c > '~' || strchr(escaping->unsafe, c))
            buffer_printf(out, "%s%02X", escaping->prefix, c);
        else
            buffer_add_char(out, (char)c);
    }
}

static void add_field(struct buffer *out, const char *text, const struct escaping *escaping)
{
    add_part(out, text, text ? strlen(text) : 0, escaping);
}

/* The address of an "ADDR:PORT", without brackets. A masked client has neither. */
static void add_address(struct buffer *out, const char *place)
{
    const char *host = place ? place + (*place == '[') : "";
    bool is_ipv6 = strchr(host, ':') != strrchr(host, ':');

    add_part(out, host, strcspn(host, is_ipv6 ? "]" : ":"), &squid_word);
}

/* A 403 of lfcd's own is a refusal. One that an origin sent is a miss like any other. */
static const char *squid_result(const struct transfer_record *record, const char *result)
{
    const char *name = names_of(result).squid;

    if (record->status == HTTP_FORBIDDEN && strcmp(name, "NONE") == 0)
        return "TCP_DENIED";
    return record->status == HTTP_NOT_MODIFIED && strstr(name, "HIT") ? "TCP_IMS_HIT" : name;
}

void access_write_squid(struct buffer *out, const struct transfer_record *record,
                        const struct access_details *details)
{
    uint64_t end_ms = (uint64_t)((record->time + record->duration) * 1000);
    const char *type = details->content_type ? details->content_type : "";
    const char *result = squid_result(record, details->result);
    bool went_out = record->server && !strstr(result, "HIT") && !strstr(result, "DENIED");

    buffer_printf(out, "%" PRIu64 ".%03" PRIu64 " %6" PRIu64 " ", end_ms / 1000, end_ms % 1000,
                  (uint64_t)(record->duration * 1000));
    add_address(out, record->client);
    buffer_printf(out, " %s%s/%03u %" PRIu64 " ", result, record->complete ? "" : "_ABORTED",
                  record->status, record->bytes);
    add_field(out, record->method, &squid_word);
    buffer_add_char(out, ' ');
    add_field(out, record->url, &squid_word);
    buffer_add_text(out, went_out ? " - HIER_DIRECT/" : " - HIER_NONE/");
    add_address(out, went_out ? record->server : NULL);
    buffer_add_char(out, ' ');
    add_part(out, type, strcspn(type, "; "), &squid_word);
    buffer_add_char(out, '\n');
}

static void add_local_time(struct buffer *out, double unix_seconds)
{
    time_t seconds = (time_t)unix_seconds;
    struct tm parts;
    char text[64];

    strftime(text, sizeof text, "[%d/%b/%Y:%H:%M:%S %z]", localtime_r(&seconds, &parts));
    buffer_add_text(out, text);
}

void access_write_lancache(struct buffer *out, const struct transfer_record *record,
                           const struct access_details *details)
{
    const char *url = record->url ? record->url : "";
    const char *scheme_end = *url == '/' ? NULL : strstr(url, "://");
    const char *host = scheme_end ? scheme_end + strlen("://") : url;
    size_t host_length = strcspn(host, "/?");

    buffer_add_char(out, '[');
    if (details->rule)
        add_field(out, details->rule, &nginx_label);
    else
        add_part(out, host, host_length, &nginx_label);
    buffer_add_text(out, "] ");
    add_address(out, record->client);
    buffer_add_text(out, " / - - - ");
    add_local_time(out, record->time + record->duration);
    buffer_add_text(out, " \"");
    add_field(out, record->method, &nginx_word);
    buffer_add_text(out, scheme_end && host[host_length] != '/' ? " /" : " ");
    if (!scheme_end || host[host_length])
        add_field(out, scheme_end ? host + host_length : url, &nginx_word);
    buffer_add_char(out, ' ');
    add_field(out, details->version ? details->version : "HTTP/1.1", &nginx_word);
    buffer_printf(out, "\" %u %" PRIu64 " \"-\" \"", record->status, record->bytes);
    add_field(out, details->user_agent, &nginx_phrase);
    buffer_printf(out, "\" \"%s\" \"", names_of(details->result).lancache);
    add_part(out, host, host_length, &nginx_phrase);
    buffer_add_text(out, "\" \"");
    add_field(out, details->range, &nginx_phrase);
    buffer_add_text(out, "\"\n");
}
