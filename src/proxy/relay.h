/* Delivery of a response that is not stored: straight from the fetch, at the client's pace. */
#pragma once

#include "http/response.h"

struct exchange;

struct relay {
    uint64_t bytes_to_skip;
    uint64_t bytes_to_send; /* or LENGTH_UNKNOWN */
};

/* With `part`, the response is a 206 around the client's one range, and is trimmed to that. */
void relay_begin(struct exchange *exchange, const struct content *part);
