/* Getting files from peers: the step between a miss and the origin, and the first try at a gap. */
#pragma once

#include "cache/transaction.h"

struct peer_fetch;

/* NULL if peers cannot be asked. Otherwise the transaction is woken once they have answered, and
 * has a stored response if one of them has the file. */
struct peer_fetch *peer_fetch_start(struct transaction *transaction);
bool peer_fetch_is_answered(const struct peer_fetch *fetch);

/* The rest take NULL. */

/* Whether the transaction's stored file is the one that was found. If so, *claim becomes what the
 * peer is sending of it. */
bool peer_fetch_supplies(const struct peer_fetch *fetch, struct span *claim);

/* Sends the nodes that wait for the transaction's download to its stored response, if any. */
void peer_fetch_settle(struct peer_fetch *fetch);
void peer_fetch_free(struct peer_fetch *fetch);

/* As fill_gap(), but from peers. */
bool peer_fetch_gap(struct transaction *transaction, struct span wanted, struct span *claim);
