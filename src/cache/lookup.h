/* Finding a request's response in the store, and judging whether it will do. */
#pragma once

#include "cache/transaction.h"

/* A look-up that has to wait for the index. */
struct lookup;

/* Replaces the transaction's stored response. False while it waits: call again when woken, with the
 * same pointer, which is NULL at first. */
bool lookup_find(struct transaction *transaction, struct lookup **pending);
void lookup_cancel(struct lookup **pending); /* clears the pointer, which may be NULL */

/* Whether any variant of a key is stored, with status 200. While it is not known, call again
 * when woken. `*kept` is NULL at first, and keeps the answer until it is cancelled. */
enum presence { PRESENCE_UNKNOWN, PRESENCE_NO, PRESENCE_YES };
enum presence lookup_presence(struct transaction *transaction, const char *key,
                              struct lookup **kept);

enum lookup_verdict {
    LOOKUP_FRESH,
    LOOKUP_STALE_BUT_USABLE, /* while it is revalidated */
    LOOKUP_MISS,             /* the outcome says why */
};

/* `has_waited` for another request's answer, which is then as good as its own. */
enum lookup_verdict lookup_judge(struct transaction *transaction, bool has_waited);

/* Whether the stored response may stand in for the origin's `status`, which is 0 if it gave none.
 */
bool lookup_may_serve_stale(const struct transaction *transaction, unsigned status);
