/* Checks a complete file against the hash in its URL, where a rule says that there is one. A file
 * that passes is marked so in its stored head, and one that fails is forgotten. */
#pragma once

#include "proxy/exchange.h"

/* Whether the exchange's stored file is complete and still to be checked. */
bool checksum_is_due(const struct exchange *exchange);

/* The check leads the key's crowd, so requests can wait for it. Does nothing if that has a leader.
 */
void checksum_start(const struct exchange *exchange);
