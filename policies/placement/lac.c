/* Locality-aware cooperative caching (Jiang et al.).
 *
 * The paper's stack is implied by the inventory's stamps. Its strong units are the ranked ones, and
 * a unit, resident or departed, lies above the deepest of them when its stamp is later. Every other
 * resident unit is a candidate, and waits among the policy's demoted entries to be evicted. */
#include "policies/placement/forwarder.h"

enum { EPOCH_ACCESSES = 50 };

static void make_candidate(struct placement *placement, struct unit *unit)
{
    inventory_unrank(&placement->inventory, unit);
    placement->settings.demote(placement->settings.owner, unit->link.hash, POLICY_AFTER_DEMOTED);
}

static void trim_strong_set(struct placement *placement)
{
    while (placement->inventory.ranked_bytes > placement_core_bytes(placement))
        make_candidate(placement, inventory_oldest(&placement->inventory));
}

static void classify(struct placement *placement, uint64_t key, uint64_t size,
                     uint32_t supplier UNUSED, uint64_t stamp)
{
    struct inventory *inventory = &placement->inventory;
    bool known = inventory_find(inventory, key) != NULL;
    struct unit *unit = inventory_enter(inventory, key, size);
    const struct unit *deepest = inventory_oldest(inventory);

    unit->reused = known;
    unit->hint = PLACEMENT_NOBODY;
    if (unit->ranked || inventory->ranked_bytes + size <= placement_core_bytes(placement) ||
        (known && deepest && unit->stamp > deepest->stamp)) {
        inventory_rank(inventory, unit, stamp);
        trim_strong_set(placement);
    } else {
        unit->stamp = stamp;
        make_candidate(placement, unit);
    }
}

static bool offer_if_reused(const struct unit *unit, struct placement_offer *offer UNUSED)
{
    return unit && unit->reused;
}

static bool is_stronger(const struct placement *placement, const struct placement_offer *offer)
{
    return offer->epoch > placement_status(placement).weakest;
}

static void adopt(struct placement *placement, const struct placement_offer *offer)
{
    struct unit *unit = placement_rank_offer(placement, offer);

    unit->reused = true;
    unit->hint = PLACEMENT_NOBODY;
    trim_strong_set(placement);
}

const struct forwarder lac_forwarder = {
    .epoch_length = EPOCH_ACCESSES,
    .keeps_hints = true,
    .read = classify,
    .offer = offer_if_reused,
    .choose_target = placement_choose_weakest,
    .accepts = is_stronger,
    .received = adopt,
};
