/* Delivery of a response that is not stored: straight from the fetch, at the client's pace.
 * A file with a strong validator and a known length is resumed when the origin breaks off. */
#pragma once

#include "http/response.h"

struct exchange;

struct relay {
    uint64_t bytes_to_skip;
    uint64_t bytes_to_send; /* or LENGTH_UNKNOWN */

    char *version;        /* NULL if it cannot be resumed */
    uint64_t end, length; /* of what the client gets of the file, and of all of it */
    unsigned failures;    /* since a byte was last sent */
    int64_t retry_ms;
};

/* With `part`, the response is a 206 around the client's one range, and is trimmed to that. */
void relay_begin(struct exchange *exchange, const struct content *part);
void relay_end(struct relay *relay);
