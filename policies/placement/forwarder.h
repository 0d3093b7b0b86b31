/* What the placements that forward have in common. Each family is one file that fills in a struct
 * forwarder, and one or more rows of placement_kinds[]. */
#pragma once

#include "base/random.h"
#include "policies/placement/inventory.h"
#include "policies/placement/peers.h"
#include "policies/placement/placement.h"

struct placement {
    const struct placement_kind *kind;
    struct placement_settings settings;
    struct random random;
    struct peers peers;
    struct inventory inventory;
    uint64_t epoch;          /* from 1 */
    uint64_t epoch_accesses; /* made here since it began */
};

struct forwarder {
    uint64_t epoch_length; /* the accesses by one node that end an epoch; 0 if time is not kept */
    bool evicts_by_age, keeps_hints, chains_hints;

    /* `stamp` orders this node's accesses: stamp / epoch_length is the epoch. */
    void (*read)(struct placement *, uint64_t key, uint64_t size, uint32_t supplier,
                 uint64_t stamp);
    /* `unit` is the inventory's record of the evicted unit, if it has one. */
    bool (*offer)(const struct unit *unit, struct placement_offer *);
    bool (*choose_target)(struct placement *, struct placement_offer *,
                          const struct placement_advice *);
    void (*received)(struct placement *, const struct placement_offer *);
    /* Optional: by default a node takes every offer. */
    bool (*accepts)(const struct placement *, const struct placement_offer *);
};

extern const struct forwarder n_chance_forwarder, robinhood_forwarder, lac_forwarder,
    hint_forwarder, gms_forwarder;

/* The cache less a small pool for what is on its way out. A node that holds less has room. */
uint64_t placement_core_bytes(const struct placement *placement);

/* A `choose_target`: the peer believed to hold the weakest unit, if that is weaker than the offer.
 */
bool placement_choose_weakest(struct placement *placement, struct placement_offer *offer,
                              const struct placement_advice *advice);

/* Enters a forwarded unit into the inventory, ranked by the age that it brings along. */
struct unit *placement_rank_offer(struct placement *placement, const struct placement_offer *offer);
