/* Derived variants. An index is stored as the origin sent it. Its rewritten form is stored under
 * the same key, as a variant that no request matches, and is made once for each content and
 * transform.
 */
#pragma once

#include "cache/transaction.h"
#include "cache/transform.h"

struct derivation;

#define DERIVED_MARK "(derived)" /* in the variant of an output */

/* For a transaction whose stored response is a 200. `predecessor` is the record that this has just
 * replaced, or NULL; it is put back if the transform refuses the new one. */
struct derivation *derivation_start(struct transaction *transaction, struct transform *transform,
                                    const struct record *predecessor);

enum derivation_news {
    DERIVATION_WAITING,
    DERIVATION_DONE,    /* the transaction's stored response is what the client is to get */
    DERIVATION_REFUSED, /* `err` says why */
    DERIVATION_FAILED,  /* the store is of no use for it */
};

/* Call when the transaction is woken. */
enum derivation_news derivation_advance(struct derivation *derivation, struct error *err);

void derivation_close(struct derivation **pointer); /* clears *pointer, which may be NULL */
