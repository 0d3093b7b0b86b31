/* What to ask the origin when the store will not do, and what to make of its head. */
#pragma once

#include "cache/transaction.h"
#include "upstream/fetch.h"

/* How the origin is asked for a range. After an invalid answer, the next way is tried. */
enum asking { ASK_ROUNDED, ASK_AS_THE_CLIENT_DID, ASK_FOR_THE_WHOLE };

/* Zeroed at first. */
struct miss {
    enum asking asking;
    struct content content; /* of a response that is storable */
};

/* Adjusts the client's fields: the range, and the conditions that validate a stored response. */
void miss_prepare(struct transaction *transaction, struct miss *miss, struct fields *fields);

enum miss_verdict {
    MISS_STORABLE, /* as far as its range goes */
    MISS_RELAY,
    MISS_NOT_MODIFIED,
    MISS_ASK_AGAIN,
    MISS_UNASKED_PART,
};

/* Also drops from the store what the head shows to be out of date. */
enum miss_verdict miss_judge(struct transaction *transaction, struct miss *miss,
                             struct fetch *fetch);
