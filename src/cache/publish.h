/* What an origin's response changes in the store. Each `fetch` here has its head. */
#pragma once

#include "cache/deduplicate.h"

/* Why the response may not be stored, or is not worth it. */
enum refusal publish_refusal(const struct transaction *transaction, const struct fetch *fetch,
                             const struct content *content);

/* Stores the response, or else has the outcome say why not. Returns whether its readers can share
 * it, even without its being kept. Then it is the transaction's stored one, *fetch is taken over,
 * and *claim becomes what that will fill. `deduplication` may be NULL. */
bool publish_response(struct transaction *transaction, struct fetch **fetch,
                      const struct content *content, const struct deduplication *deduplication,
                      struct span *claim);

/* Freshens the transaction's stored response by a 304. */
void publish_not_modified(struct transaction *transaction, const struct response *not_modified);

/* Removes what an unsafe request may have changed (RFC 9111, section 4.4). */
void publish_invalidation(const struct transaction *transaction, const struct response *response);
