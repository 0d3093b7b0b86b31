/* What HTTP asks of a proxy before it looks for a request's file. Each function may answer the
 * request instead. */
#pragma once

#include "cache/transaction.h"

/* Refuses one that has passed this lfcd before, which goes by `name` in Via. */
void check_for_loop(struct transaction *transaction, const char *name);

void check_connect_port(struct transaction *transaction);

/* Applies Max-Forwards (RFC 9110, section 7.6.2). */
void check_max_forwards(struct transaction *transaction);

/* Reads its ranges and directives, and finds its rule and its key. */
void check_identity(struct transaction *transaction);

/* Returns whether the cache may have a part in it. If not, the outcome says why. */
bool check_cacheable(struct transaction *transaction);
