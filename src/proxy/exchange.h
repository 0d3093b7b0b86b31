/* The state machine that takes a request to its reply. */
#pragma once

#include "proxy/sink.h"

/* Takes the request over. The first state runs in a later task, so the caller can still fill in the
 * transaction, or fail it. The sink hears when it has ended. */
struct transaction *exchange_start(struct worker *worker, struct sink *sink, struct request request,
                                   enum purpose purpose);

/* For a CONNECT that has not begun: takes over a connection to its host. */
void exchange_use_connection(struct transaction *transaction, int fd, const struct address *origin);

/* Ends it at once, in any state, and frees it. Not from inside one of its own hooks. */
void exchange_end(struct transaction *transaction);
