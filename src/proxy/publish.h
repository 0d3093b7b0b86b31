/* What an origin's response changes in the store. Each function works on the exchange's fetch,
 * whose head has arrived. */
#pragma once

#include "proxy/exchange.h"

/* Whether publish_response() would offer the response to the store. */
bool publish_would_store(const struct exchange *exchange, const struct content *content);

/* Stores the response if that is allowed and worthwhile, and otherwise says why not. If its readers
 * can share it, even without its being kept, a fill takes the fetch over, the response becomes the
 * exchange's stored one, and the outcome `is_from_store`. */
enum refusal publish_response(struct exchange *exchange, const struct content *content);

/* Freshens the exchange's stored response by a 304. */
void publish_confirmation(struct exchange *exchange);

/* Removes what an unsafe request may have changed (RFC 9111, section 4.4). */
void publish_invalidation(struct exchange *exchange);
