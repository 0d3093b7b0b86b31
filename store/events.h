/* What the store tells those who act on its contents, and what they can ask by a key's hash, which
 * is all that it has in memory of a file that is not open.
 *
 * A key is "held" while one of its names leads to a blob that is kept and complete. */
#pragma once

#include "base/list.h"
#include "store/store.h"

/* The same on every machine and in every version. */
uint64_t store_key_hash(const char *key);

enum store_event_kind {
    STORE_GAINED,   /* the key is held; repeated for each further variant */
    STORE_DROPPED,  /* it no longer is: removed, replaced or damaged */
    STORE_EVICTED,  /* it no longer is, by the policy's choice */
    STORE_HELD,     /* in answer to store_recount() */
    STORE_REDEEMED, /* the first request for a file that was fetched with access.speculative */
    STORE_NEW_DAY,  /* of `static`, with no key: see store_take_refill() */

    /* Only for an observer that wants details. */
    STORE_REQUESTED, /* a file that is kept, from the request that brought it on */
    STORE_PART_KEPT, /* the key has a file that is kept but incomplete; also in a recount */
    STORE_PART_GONE,
};

struct store_event {
    enum store_event_kind kind;
    uint64_t key_hash, bytes;

    /* access.client of the request that asked for the file, or that it was evicted for. 0 if it
     * gave way to a smaller budget. */
    uint64_t client;

    /* With STORE_EVICTED, if an observer wants victims and the disk can bear it. The name is gone,
     * but whoever acquires the record can read the file, at the cost of the room that passing files
     * share. */
    const struct record *victim;
};

/* Events come in order, on one thread of the store's, which holds none of its locks. `notify` may
 * call any function but the next two. It should not wait for the network. */
struct store_observer {
    void (*notify)(struct store_observer *observer, const struct store_event *event);
    bool wants_victims, wants_details;

    /* The store's own; zero at first. */
    struct list link;
    bool wants_recount, is_recounting;
};

/* Both wait for a running `notify`. Every observer must leave before the store closes. */
void store_observe(struct store *store, struct store_observer *observer);
void store_unobserve(struct store *store, struct store_observer *observer);

/* Has STORE_HELD sent to one observer for every held key, the least recently used first, in its
 * place among the other events. That is the only way to learn of the files of an earlier run. */
void store_recount(struct store *store, struct store_observer *observer);

/* False may be premature while the index is loading. */
bool store_holds(struct store *store, uint64_t key_hash);

/* policy_demote() for each of the key's files. */
void store_demote(struct store *store, uint64_t key_hash, enum policy_demotion demotion);

/* Gives up a key that is not pinned, as store_remove() does. */
size_t store_cede(struct store *store, uint64_t key_hash);
