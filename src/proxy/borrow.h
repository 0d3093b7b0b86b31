/* Getting files from peers: the step between a miss and the origin, and the first try at a gap. */
#pragma once

#include "http/range.h"
#include "peer/node/search.h"

struct exchange;

struct borrowing {
    struct seeker seeker;
    struct peer_search *search;
    void (*next)(struct exchange *exchange);
    bool has_asked;
    const struct record *record; /* that a peer supplied; for comparing only */
    struct span claim;           /* what the peer is sending of it */
};

/* False if peers are not to be asked. Otherwise the exchange enters `next` once they have answered,
 * with a stored response if one of them has the file. */
bool borrow_begin(struct exchange *exchange, void (*next)(struct exchange *));

/* Sends the nodes that wait for this exchange's download to its stored response, if any. */
void borrow_end(struct exchange *exchange);

/* As fill_gap(), but from peers. */
bool borrow_gap(struct exchange *exchange, struct span wanted, struct span *claim);
