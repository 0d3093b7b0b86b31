/* Fetches the files that the `static` policy chose for the day and does not have. */
#pragma once

#include "proxy/server.h"

/* Once the workers run. */
struct refill *refill_start(struct server *server);

/* Starts no more fetches, and cancels those under way. Takes NULL. */
void refill_stop(struct refill *refill);

/* After refill_stop(), once the workers have stopped. Takes NULL. */
void refill_free(struct refill *refill);
