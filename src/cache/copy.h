/* Copies a stored file, even while it is being filled, to a new name: as it is, or through a
 * transform. It works in turns on a transaction's loop. */
#pragma once

#include "cache/transaction.h"
#include "cache/transform.h"

struct copy;

/* `transform` has begun, or is NULL. The offer's name becomes visible at once. */
struct copy *copy_start(struct transaction *transaction, const struct record *source,
                        struct transform *transform, const struct store_offer *offer);

enum copy_news {
    COPY_WAITING,
    COPY_DONE,    /* and both files are whole in the store */
    COPY_REFUSED, /* by the transform, which has set `err` */
    COPY_FAILED,  /* the source has a gap, or the store will not keep the copy */
};

/* Call when the transaction is woken. */
enum copy_news copy_advance(struct copy *copy, struct error *err);

/* Returns the new record, for the caller to release, and clears *pointer. Takes NULL. */
const struct record *copy_close(struct copy **pointer);
