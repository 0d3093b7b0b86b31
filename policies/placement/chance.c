/* N-Chance (Dahlin et al.) and RobinHood (Anderson, Hoover and Li), which keep a unit's last copy
 * alive by moving it. The inventory holds only units that arrived by a forward and have not been
 * read since; every other unit has all its chances. */
#include "policies/placement/forwarder.h"

enum { CHANCES = 2 };

static void reset_chances(struct placement *placement, uint64_t key, uint64_t size UNUSED,
                          uint32_t supplier UNUSED, uint64_t stamp UNUSED)
{
    inventory_depart(&placement->inventory, key);
}

static bool offer_with_chances(const struct unit *unit, struct placement_offer *offer)
{
    offer->chances = unit ? unit->chances : CHANCES;
    offer->needs_advice = true;
    return offer->chances > 0;
}

static bool choose_at_random(struct placement *placement, struct placement_offer *offer,
                             const struct placement_advice *advice UNUSED)
{
    offer->target = peers_draw(&placement->peers, &placement->random);
    offer->chances--;
    return true;
}

static bool choose_richest(struct placement *placement, struct placement_offer *offer,
                           const struct placement_advice *advice)
{
    if (!advice->has_richest || !peers_contain(&placement->peers, advice->richest_holder))
        return choose_at_random(placement, offer, advice);
    offer->target = advice->richest_holder;
    offer->replaces = true;
    offer->replaced_key = advice->richest_key;
    return true;
}

static void note_chances(struct placement *placement, const struct placement_offer *offer)
{
    if (offer->chances < CHANCES)
        inventory_enter(&placement->inventory, offer->key, offer->size)->chances =
            (uint8_t)offer->chances;
}

const struct forwarder n_chance_forwarder = {
    .read = reset_chances,
    .offer = offer_with_chances,
    .choose_target = choose_at_random,
    .received = note_chances,
};

const struct forwarder robinhood_forwarder = {
    .read = reset_chances,
    .offer = offer_with_chances,
    .choose_target = choose_richest,
    .received = note_chances,
};
