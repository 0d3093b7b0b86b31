/* Delivery of a response that is not stored: straight from the fetch, at the sink's pace. */
#pragma once

#include "proxy/sink.h"
#include "upstream/fetch.h"

/* Makes the fetch's head and body what the client is to get, and returns the body's length. With
 * `part`, the response is a 206 around the client's one range, and is trimmed to that. A file with
 * a strong validator and a known length is resumed when the origin breaks off. */
uint64_t relay_prepare(struct transaction *transaction, struct fetch *fetch,
                       const struct content *part);

enum relay_news { RELAY_WAITING, RELAY_DONE, RELAY_FAILED /* as the fetch says */ };

enum relay_news relay_send(struct sink *sink, struct fetch *fetch);
