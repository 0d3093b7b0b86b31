/* A download into a blob. It belongs to the blob and not to the request that began it, and goes on
 * while anyone reads. */
#pragma once

#include "cache/transaction.h"
#include "upstream/fetch.h"

/* Publishes the offer, whose head is the transaction's stored one, and takes over *fetch, whose
 * body is `content`. *claim becomes what that will fill, perhaps nothing. */
const struct record *fill_publish(struct transaction *transaction, const struct store_offer *offer,
                                  struct fetch **fetch, const struct content *content,
                                  struct span *claim);

/* Starts to fetch the first gap that `wanted` overlaps in the transaction's stored file. False if
 * there is no gap that it may fill. */
bool fill_gap(struct transaction *transaction, const struct fetch_plan *plan, struct span wanted,
              struct span *claim);
