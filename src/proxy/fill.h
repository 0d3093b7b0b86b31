/* A download into a blob. It belongs to the blob and not to the request that began it: it goes on
 * while anyone reads, resumes when the origin breaks off, and checks each reply's version. */
#pragma once

#include "proxy/exchange.h"
#include "store/blob.h"

/* Publishes the offer and takes over the exchange's fetch, whose body is `content`. *claim becomes
 * what that will fill, perhaps nothing. */
const struct record *fill_publish(struct exchange *exchange, const struct store_offer *offer,
                                  const struct content *content, struct span *claim);

/* Starts to fetch the first gap that `wanted` overlaps in the exchange's stored file, with the
 * exchange's URL and fields. False if there is no gap that it may fill. */
bool fill_gap(struct exchange *exchange, struct span wanted, struct span *claim);
