/* Getting what the stored file lacks of one reply's body. Gaps are fetched side by side and ahead
 * of the client, as rules/read_ahead.h says, or one at a time if the origin does not put up with
 * that.
 */
#pragma once

#include "cache/fill.h"

/* A place in the body. */
struct place {
    size_t span;
    uint64_t offset;      /* in the file */
    uint64_t body_offset; /* not counting the heads of parts */
};

struct own_claim {
    struct span span;
    bool is_from_peer;
};

/* Zeroed, it has nothing to fetch. */
struct gaps {
    struct transaction *transaction;
    const struct span *spans;
    size_t span_count;
    bool is_open_ended;
    size_t count; /* of gaps at first, as far as that matters */

    struct place ahead; /* all before it has been seen to */
    bool awaits_peer;   /* peers are asked for one gap at a time */
    struct fill_group fills;
    struct own_claim *claims; /* of this request's fills, the oldest first */
    size_t claim_count, claim_capacity;
};

/* For a body of which some is not stored. The spans must outlast it. */
void gaps_init(struct gaps *gaps, struct transaction *transaction, const struct span *spans,
               size_t span_count);
void gaps_free(struct gaps *gaps);

void gaps_note_claim(struct gaps *gaps, struct span claim, bool is_from_peer);

/* These start fills, from a peer or else by `plan`. */

/* Before the head. False if others are filling all the gaps that matter yet. */
bool gaps_fill_first(struct gaps *gaps, const struct fetch_plan *plan);

/* The gap that the client has come to. */
void gaps_fill_at(struct gaps *gaps, const struct fetch_plan *plan, struct place client);

/* Those that lie ahead of the client, for whenever gaps_are_due(). */
void gaps_fill_ahead(struct gaps *gaps, const struct fetch_plan *plan, struct place client);
bool gaps_are_due(struct gaps *gaps, struct place client);

/* Adds bytes that have been sent to the outcome. Those that this request's own fills brought count
 * as their source's, all others as the cache's. */
void gaps_credit(struct gaps *gaps, struct span sent, struct outcome *outcome);
