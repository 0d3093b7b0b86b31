/* Why the latest request for each key stored nothing. The table has a fixed size, so old verdicts
 * are forgotten. Any thread may call, and none takes a lock. Starts zeroed. */
#pragma once

#include <stdatomic.h>

#include "http/freshness.h"

struct verdict {
    enum refusal refusal;
    unsigned status; /* that the client got */
    bool is_error;   /* of lfcd's own making, such as for an origin that cannot be reached */
};

struct verdicts {
    _Atomic uint64_t slots[1 << 16]; /* by a key's hash: its high half, and the verdict */
};

void verdicts_note(struct verdicts *verdicts, const char *key, struct verdict verdict);

/* All zeros if there is none. */
struct verdict verdicts_find(struct verdicts *verdicts, const char *key);
