/* Cache-Control (RFC 9111, section 5.2, and RFC 5861). */
#pragma once

#include "http/fields.h"

enum { DIRECTIVE_ABSENT = -1 };

struct directives {
    bool no_store, no_cache, is_private, is_public;
    bool must_revalidate, proxy_revalidate, must_understand, only_if_cached;
    /* Seconds, or DIRECTIVE_ABSENT. A malformed number counts as 0. */
    int64_t max_age, s_maxage, max_stale, min_fresh, stale_if_error, stale_while_revalidate;
};

struct directives directives_of_response(const struct fields *fields);

/* Also heeds "Pragma: no-cache" where there is no Cache-Control. */
struct directives directives_of_request(const struct fields *fields);

/* Adds the list of each no-cache="..." to `listed` as a field named "Fields". */
void directives_list_withheld(const struct fields *fields, struct fields *listed);

/* Reads delta-seconds, which saturate at 2^31. */
bool delta_seconds_parse(struct slice text, int64_t *seconds);
