/* Ends a download at its head if the store has the same file under another name.
 *
 * The origin must name the file's SHA-256, which must be that of a stored file that anybody could
 * have fetched. It must then show that it has the file, by sending a few small ranges that it could
 * not foresee. Its body waits meanwhile, and is used after all if anything fails or takes too long.
 */
#pragma once

#include "cache/transaction.h"
#include "upstream/fetch.h"

struct deduplication;

/* For a response that is about to be stored. NULL if it names no digest that is worth checking. */
struct deduplication *deduplication_start(struct transaction *transaction,
                                          const struct fetch *fetch, const struct content *content);

/* Call when the transaction is woken, until it returns true. */
bool deduplication_advance(struct deduplication *deduplication);

/* Publishes the offer with the duplicate's bytes if the origin has proved itself. Otherwise, and
 * for NULL, it gives NULL. */
const struct record *deduplication_adopt(const struct deduplication *deduplication,
                                         const struct store_offer *offer);

void deduplication_close(struct deduplication **pointer); /* clears *pointer, which may be NULL */
