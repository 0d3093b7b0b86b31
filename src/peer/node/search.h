/* Getting a file, or a gap in one, from whichever peer has it. A search belongs to one loop.
 *
 *     a miss:  search_describe(), `ended`, and then search_fill() if a peer has the file;
 *              otherwise the origin is asked, and search_settle() follows its answer
 *     a gap:   search_gap()
 *
 * A fill that peers cannot finish leaves its gap behind. The readers then find it as any other,
 * and search_gap() declines it. */
#pragma once

#include "base/loop.h"
#include "http/range.h"
#include "peer/node/node.h"
#include "peer/node/transfer.h"

struct peer_search;

struct seeker {
    /* The variant that the seeker wants of a file that is so described. The search frees it. */
    char *(*variant)(struct seeker *seeker, const struct description *file);
    /* `file` is NULL if no peer has it. It lasts as long as the search. */
    void (*ended)(struct seeker *seeker, const struct description *file);
    /* For a peer's download. Not if the request may itself be that download, come through here. */
    bool may_wait;
};

/* NULL if peers cannot be asked now. */
struct peer_search *search_describe(struct node *node, struct loop *loop, const char *key,
                                    struct seeker *seeker);

/* Publishes the described file, of which `offer` names the part to get, and returns its record. The
 * search goes on by itself, to fill *claim. */
const struct record *search_fill(struct peer_search **handle, struct store_offer *offer,
                                 struct span *claim);

/* Ends a search, which may be NULL, at any stage. Nodes that wait for this one's download are sent
 * to `record`, or with NULL to the origin. */
void search_settle(struct peer_search **handle, const struct record *record);

/* False if the origin is to fill the first gap in *span. Otherwise *span becomes that gap. */
bool search_gap(struct node *node, struct loop *loop, const struct record *record, bool may_wait,
                struct span *span);
