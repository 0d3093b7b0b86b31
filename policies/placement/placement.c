#include "policies/placement/forwarder.h"

#include "base/alloc.h"

enum { POOL_PERCENT = 10 };

struct placement *placement_create(const struct placement_kind *kind,
                                   const struct placement_settings *settings)
{
    struct placement *placement = xcalloc(1, sizeof *placement);

    placement->kind = kind;
    placement->settings = *settings;
    placement->random.state = settings->seed;
    placement->epoch = 1;
    if (kind->forwarder)
        peers_init(&placement->peers, settings->node_limit);
    inventory_init(&placement->inventory, kind->forwarder && kind->forwarder->keeps_hints);
    return placement;
}

void placement_destroy(struct placement *placement)
{
    if (!placement)
        return;
    peers_free(&placement->peers);
    inventory_free(&placement->inventory);
    free(placement);
}

void placement_set_capacity(struct placement *placement, uint64_t capacity_bytes)
{
    placement->settings.capacity_bytes = capacity_bytes;
}

uint64_t placement_core_bytes(const struct placement *placement)
{
    uint64_t capacity_bytes = placement->settings.capacity_bytes;

    return capacity_bytes - capacity_bytes / 100 * POOL_PERCENT;
}

struct placement_status placement_status(const struct placement *placement)
{
    const struct unit *oldest = inventory_oldest(&placement->inventory);
    struct placement_status status = {.epoch = placement->epoch};

    if (oldest && placement->inventory.resident_bytes >= placement_core_bytes(placement))
        status.weakest = oldest->stamp / placement->kind->forwarder->epoch_length;
    return status;
}

void placement_join_epoch(struct placement *placement, uint64_t epoch)
{
    if (epoch <= placement->epoch)
        return;
    placement->epoch = epoch;
    placement->epoch_accesses = 0;
}

void placement_hear(struct placement *placement, uint32_t peer, struct placement_status status)
{
    if (!placement->kind->forwarder || peer == placement->settings.self)
        return;
    peers_update(&placement->peers, peer, status.weakest);
    placement_join_epoch(placement, status.epoch);
}

void placement_lose_peer(struct placement *placement, uint32_t peer)
{
    if (placement->kind->forwarder)
        peers_remove(&placement->peers, peer);
}

void placement_read(struct placement *placement, uint64_t key, uint64_t size, uint32_t supplier)
{
    const struct forwarder *forwarder = placement->kind->forwarder;

    if (!forwarder)
        return;
    forwarder->read(placement, key, size, supplier,
                    placement->epoch * forwarder->epoch_length + placement->epoch_accesses);
    if (++placement->epoch_accesses == forwarder->epoch_length)
        placement_join_epoch(placement, placement->epoch + 1);
}

void placement_supplied(struct placement *placement, uint64_t key)
{
    if (placement->kind->supplier_demotes)
        placement->settings.demote(placement->settings.owner, key, POLICY_NEXT_VICTIM);
}

uint32_t placement_hint(const struct placement *placement, uint64_t key)
{
    const struct unit *unit = inventory_find(&placement->inventory, key);

    return unit && peers_contain(&placement->peers, unit->hint) ? unit->hint : PLACEMENT_NOBODY;
}

bool placement_chains_hints(const struct placement_kind *kind)
{
    return kind->forwarder && kind->forwarder->chains_hints;
}

void placement_dropped(struct placement *placement, uint64_t key)
{
    inventory_depart(&placement->inventory, key);
}

bool placement_evicted(struct placement *placement, uint64_t key, uint64_t size,
                       struct placement_offer *offer)
{
    const struct forwarder *forwarder = placement->kind->forwarder;
    const struct unit *unit = inventory_find(&placement->inventory, key);
    bool worthy = false;

    *offer = (struct placement_offer){.key = key, .size = size, .target = PLACEMENT_NOBODY};
    if (unit && forwarder->epoch_length > 0)
        offer->epoch = unit->stamp / forwarder->epoch_length;
    if (placement->peers.count > 0)
        worthy = forwarder->offer(unit, offer);
    placement_dropped(placement, key);
    return worthy;
}

bool placement_choose_target(struct placement *placement, struct placement_offer *offer,
                             const struct placement_advice *advice)
{
    if (placement->peers.count == 0 || (offer->needs_advice && !advice->singlet))
        return false;
    return placement->kind->forwarder->choose_target(placement, offer, advice);
}

bool placement_choose_weakest(struct placement *placement, struct placement_offer *offer,
                              const struct placement_advice *advice UNUSED)
{
    uint64_t weakest;

    offer->target = peers_weakest(&placement->peers, &weakest);
    return offer->epoch > weakest;
}

bool placement_accepts(const struct placement *placement, const struct placement_offer *offer)
{
    const struct forwarder *forwarder = placement->kind->forwarder;

    return forwarder && offer->size <= placement->settings.capacity_bytes &&
           (!forwarder->accepts || forwarder->accepts(placement, offer));
}

struct unit *placement_rank_offer(struct placement *placement, const struct placement_offer *offer)
{
    struct unit *unit = inventory_enter(&placement->inventory, offer->key, offer->size);

    inventory_rank(&placement->inventory, unit,
                   MAX(unit->stamp, offer->epoch * placement->kind->forwarder->epoch_length));
    return unit;
}

void placement_received(struct placement *placement, const struct placement_offer *offer)
{
    placement->kind->forwarder->received(placement, offer);
}

void placement_sent(struct placement *placement, const struct placement_offer *offer)
{
    struct unit *unit = inventory_find(&placement->inventory, offer->key);

    if (unit && placement->kind->forwarder->keeps_hints)
        unit->hint = offer->target;
}

bool placement_victim(const struct placement *placement, uint64_t *key)
{
    const struct unit *oldest = inventory_oldest(&placement->inventory);

    if (!oldest || !placement->kind->forwarder->evicts_by_age)
        return false;
    *key = oldest->link.hash;
    return true;
}
