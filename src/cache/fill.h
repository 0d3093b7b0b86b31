/* A download into a blob. It belongs to the blob and not to the request that began it, and goes on
 * while anyone reads. */
#pragma once

#include "cache/transaction.h"
#include "upstream/fetch.h"

/* Publishes the offer, whose head is the transaction's stored one, and takes over *fetch, whose
 * body is `content`. *claim becomes what that will fill, perhaps nothing. */
const struct record *fill_publish(struct transaction *transaction, const struct store_offer *offer,
                                  struct fetch **fetch, const struct content *content,
                                  struct span *claim);

/* The running fills of one request. They count as read for as long as it lasts. */
struct fill_group {
    struct cache *cache;
    struct list fills; /* the oldest first */
    size_t count;
    bool is_serial;      /* one at a time */
    int64_t quiet_at_ms; /* by when the origin will have noticed that the others have gone; or 0 */
};

/* For the transaction's stored file. Freeing leaves the fills to run on. */
void fill_group_init(struct fill_group *group, const struct transaction *transaction);
void fill_group_free(struct fill_group *group);

/* Whether a fill may start before the client has come to its gap. */
bool fill_group_has_room(const struct fill_group *group);

/* Whether the transaction's fills stay near its client; see ranges_are_open_ended(). */
bool fill_is_open_ended(const struct transaction *transaction);

enum fill_scope { FILL_FIRST_GAP, FILL_EVERY_GAP };

/* Starts one request to the origin for gaps that `wanted` overlaps in the transaction's stored
 * file. False if there is no gap that it may fill. */
bool fill_gap(struct transaction *transaction, const struct fetch_plan *plan, struct span wanted,
              enum fill_scope scope, struct fill_group *group, struct span *claim);
