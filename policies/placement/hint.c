/* Hint-based cooperative caching (Sarkar and Hartman). Every access is an epoch, so stamps are ages
 * that compare across nodes. A copy's hint names its supplier, which is or leads to the master. */
#include "policies/placement/forwarder.h"

static void note_supplier(struct placement *placement, uint64_t key, uint64_t size,
                          uint32_t supplier, uint64_t stamp)
{
    struct unit *unit = inventory_enter(&placement->inventory, key, size);

    inventory_rank(&placement->inventory, unit, stamp);
    if (supplier == placement->settings.self)
        return;
    unit->master = supplier == PLACEMENT_NOBODY;
    unit->hint = supplier;
}

static bool offer_if_master(const struct unit *unit, struct placement_offer *offer UNUSED)
{
    return unit && unit->master;
}

static void become_master(struct placement *placement, const struct placement_offer *offer)
{
    struct unit *unit = placement_rank_offer(placement, offer);

    unit->master = true;
    unit->hint = PLACEMENT_NOBODY;
}

const struct forwarder hint_forwarder = {
    .epoch_length = 1,
    .evicts_by_age = true,
    .keeps_hints = true,
    .chains_hints = true,
    .read = note_supplier,
    .offer = offer_if_master,
    .choose_target = placement_choose_weakest,
    .received = become_master,
};
