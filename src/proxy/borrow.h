/* Getting files from peers: the step between a miss and the origin, and the first try at a gap. */
#pragma once

#include "http/range.h"
#include "peer/node/search.h"

struct exchange;
struct server;

struct borrowing {
    struct seeker seeker;
    struct peer_search *search;
    void (*next)(struct exchange *exchange);
    bool has_asked;
    const struct blob *blob; /* that a peer supplies; only for comparing */
    struct span claim;       /* what the peer is sending of it */
};

/* False if peers are not to be asked. Otherwise the exchange enters `next` once they have answered,
 * with a stored response if one of them has the file. */
bool borrow_begin(struct exchange *exchange, void (*next)(struct exchange *));

/* Sends the nodes that wait for this exchange's download to its stored response, if any. */
void borrow_end(struct exchange *exchange);

/* Whether the exchange's stored file is one that it has just found at a peer. */
bool borrow_is_source(const struct exchange *exchange);

/* As fill_gap(), but from peers. */
bool borrow_gap(struct exchange *exchange, struct span wanted, struct span *claim);

/* If the origin's `successor` is another version than `old`, has the other nodes drop that. */
void borrow_note_successor(struct server *server, const struct record *old,
                           const struct record *successor);

/* store_forget() for a file that has proved wrong, so that no peer supplies it again. */
void borrow_forget_everywhere(struct server *server, const struct record *record);
