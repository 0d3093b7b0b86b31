/* What the directory answers, whichever store it has and however the question came. */
#pragma once

#include "peer/directory/roster.h"

/* Returns an HTTP status; unless it is 200, `err` says why. Free the reply in any case. */
unsigned directory_answer(struct roster *roster, struct directory_request *request,
                          struct directory_reply *reply, struct error *err);

/* Drops a batch of the holdings of void generations, and says whether some are left. */
int directory_sweep(struct roster *roster, bool *more, struct error *err);
