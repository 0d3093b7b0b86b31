/* Placement among peers: what one node keeps of what it reads, and where its evictions go. A
 * placement only decides. Its owner (lfcd or lfcsim) runs the eviction policy, asks the directory,
 * moves the bytes, and may take its time between any two steps of a forward:
 *
 *     sender                                       target
 *     placement_evicted() fills in an offer
 *     ask the directory, if offer.needs_advice
 *     placement_choose_target() names the target    --->   placement_hear(), placement_accepts()
 *                                                  drop offer.replaces, admit the unit
 *     placement_hear(), placement_sent()    <---   placement_received()
 *
 * Units are named by keys. Nodes are numbered by the owner, from 0 to settings.node_limit - 1, and
 * the numbers need not agree between nodes. Callers serialize access. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "policies/policy.h"

/* No node: as a supplier, the origin. */
#define PLACEMENT_NOBODY UINT32_MAX

struct placement_kind {
    const char *name;
    bool cooperates;   /* looks for a unit among its peers before going to the origin */
    bool keeps_copy;   /* of what it reads from a peer */
    bool copy_is_weak; /* admit that copy with policy_access.midway */
    bool supplier_demotes;
    bool replaces_richest; /* has a use for the richest unit in the directory's advice */
    bool needs_lru;
    bool simulated_only;
    const struct forwarder *forwarder; /* NULL if evictions are simply dropped */
};

extern const struct placement_kind placement_kinds[];
extern const size_t placement_kind_count;

/* Fails for an unknown name, suggesting the nearest, and unless `simulated` for one that lfcd
 * cannot run. */
const struct placement_kind *placement_find(const char *name, bool simulated, struct error *err);

/* The eviction policy to run under a placement when `policy` was asked for: that one, or lru where
 * the placement needs it and `auto` left the choice open. NULL for a pair that has no meaning. */
const char *placement_policy(const struct placement_kind *kind, const char *policy,
                             struct error *err);

struct placement_settings {
    uint32_t self, node_limit;
    uint64_t capacity_bytes;
    uint64_t seed;
    /* Asks for policy_demote() on a unit, if it is resident. It must not call the placement. */
    void (*demote)(void *owner, uint64_t key, enum policy_demotion demotion);
    void *owner;
};

struct placement;

/* A new placement knows no peer and no unit. After a restart, tell it of the resident units with
 * placement_read() from PLACEMENT_NOBODY, the least recently used first. */
struct placement *placement_create(const struct placement_kind *kind,
                                   const struct placement_settings *settings);
void placement_destroy(struct placement *placement);
void placement_set_capacity(struct placement *placement, uint64_t capacity_bytes);

/* What nodes tell each other whenever they meet. */
struct placement_status {
    uint64_t epoch;   /* the cluster's logical time */
    uint64_t weakest; /* the epoch of the unit that the node values least; 0 if it has room */
};

struct placement_status placement_status(const struct placement *placement);

/* A peer is a possible target from its first status, which may be zeroed, until it is lost. */
void placement_hear(struct placement *placement, uint32_t peer, struct placement_status status);
void placement_lose_peer(struct placement *placement, uint32_t peer);

/* Some node started this epoch. */
void placement_join_epoch(struct placement *placement, uint64_t epoch);

/* A client of this node read a unit that is now resident: call it after policy_hit() with `self` as
 * the supplier, or after policy_admit() with the peer or PLACEMENT_NOBODY. */
void placement_read(struct placement *placement, uint64_t key, uint64_t size, uint32_t supplier);

/* A peer read a unit from this node. The eviction policy is not told of that. */
void placement_supplied(struct placement *placement, uint64_t key);

/* The peer to try for an absent unit before asking the directory, or PLACEMENT_NOBODY. */
uint32_t placement_hint(const struct placement *placement, uint64_t key);

/* A unit left and must not be forwarded: it was purged, changed, or displaced by a forward. */
void placement_dropped(struct placement *placement, uint64_t key);

struct placement_offer {
    /* These travel with the unit. */
    uint64_t key, size;
    uint64_t epoch;   /* of its last access */
    uint32_t chances; /* of being forwarded again */
    bool replaces;    /* the target gives up its copy of replaced_key */
    uint64_t replaced_key;

    /* These stay with the sender. */
    bool needs_advice;
    uint32_t target;
};

/* The directory's answer about an evicted unit. */
struct placement_advice {
    bool singlet; /* no other node holds it */
    /* The unit with the most holders, at least two, and its earliest holder but the sender. */
    bool has_richest;
    uint64_t richest_key;
    uint32_t richest_holder;
    const struct age_summary *summary; /* for gms: see age_summary.h */
};

/* The policy evicted a unit for a client's sake. True if it may be worth forwarding, in which case
 * the owner keeps its bytes for now. This never calls `demote`, so the policy's `evict` may call
 * it. */
bool placement_evicted(struct placement *placement, uint64_t key, uint64_t size,
                       struct placement_offer *offer);

/* Completes the offer; false if the unit is to be dropped after all. `advice` may be NULL unless
 * the offer needs it. */
bool placement_choose_target(struct placement *placement, struct placement_offer *offer,
                             const struct placement_advice *advice);

bool placement_accepts(const struct placement *placement, const struct placement_offer *offer);

/* The offered unit is resident here: admitted as the most recent, or held already. */
void placement_received(struct placement *placement, const struct placement_offer *offer);

/* The target took the unit. */
void placement_sent(struct placement *placement, const struct placement_offer *offer);

/* Under hint and gms a forwarded unit keeps its age, which no eviction policy allows for. There
 * this names the oldest unit, for the owner to evict whenever it needs room. Elsewhere false. */
bool placement_victim(const struct placement *placement, uint64_t *key);

/* Whether look-ups follow placement_hint() from node to node, and never ask the directory. */
bool placement_chains_hints(const struct placement_kind *kind);
