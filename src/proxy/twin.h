/* Ends a download at its head if the store has the same file under another name.
 *
 * The origin must name the file's SHA-256, which must be that of a stored file that anybody could
 * have fetched. It must then show that it has the file, by sending a few small ranges that it could
 * not foresee. Its body waits meanwhile, and is used after all if anything fails or takes too long.
 */
#pragma once

#include "proxy/exchange.h"
#include "store/store.h"

/* For a response that is about to be stored. If there is a claim to check, returns true and takes
 * the exchange over until it enters `resume`; called again from there, it returns false. */
bool twin_seek(struct exchange *exchange, const struct content *content, exchange_phase *resume);

/* If the claim held: publishes the offer with the twin's bytes, and closes the exchange's fetch.
 * Otherwise NULL. */
const struct record *twin_adopt(struct exchange *exchange, const struct store_offer *offer);

void twin_close(struct twin **twin); /* clears the pointer, which may be NULL */
