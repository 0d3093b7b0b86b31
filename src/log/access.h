/* A proxied request as a line in the log format of another cache, for that cache's log tools.
 * Whatever bytes a client or an origin chose, the line is printable ASCII and keeps its fields. */
#pragma once

#include "log/transfer.h"

/* Sets the access log's lines apart from lfcd's other messages, in any format. */
#define ACCESS_SYSLOG_TAG "lfcd-access"

/* What those formats tell beyond a transfer_record. Any member may be NULL. */
struct access_details {
    const char *result; /* as in lfcache-log(5), such as "hit" */
    const char *rule;
    const char *version; /* such as "HTTP/1.1" */
    const char *content_type;
    const char *user_agent, *range;
};

/* Squid's native format. */
void access_write_squid(struct buffer *out, const struct transfer_record *record,
                        const struct access_details *details);

/* lancache's "cachelog" format, in local time. The rule stands for the service. */
void access_write_lancache(struct buffer *out, const struct transfer_record *record,
                           const struct access_details *details);
