/* The global memory service (Feeley et al.). Every access is an epoch, so stamps are ages that
 * compare across nodes. */
#include "policies/placement/age_summary.h"

#include "base/alloc.h"
#include "policies/placement/forwarder.h"

/* A summary covers one in so many of the cluster's units. */
enum { SUMMARY_SHARE = 8 };

struct age {
    uint64_t stamp;
    uint32_t holder;
};

static int oldest_first(const void *left, const void *right)
{
    const struct age *a = left, *b = right;

    return a->stamp != b->stamp ? COMPARE(a->stamp, b->stamp) : COMPARE(a->holder, b->holder);
}

/* How many more units of the mean size a node has room for. So that a summary stays proportional to
 * what the cluster holds, a node counts for no more than the mean node's units. */
static size_t free_places(const struct placement *node, uint64_t mean_bytes, size_t mean_units)
{
    uint64_t capacity_bytes = node->settings.capacity_bytes;

    return MIN((capacity_bytes - MIN(node->inventory.resident_bytes, capacity_bytes)) / mean_bytes,
               mean_units);
}

void age_summary_take(struct age_summary *summary, struct placement *const nodes[],
                      size_t node_count)
{
    uint64_t bytes = 0;
    size_t units = 0, count = 0;

    for (size_t i = 0; i < node_count; i++) {
        bytes += nodes[i]->inventory.resident_bytes;
        units += nodes[i]->inventory.units.count;
    }

    uint64_t mean_bytes = bytes / MAX(units, 1) + 1;
    size_t mean_units = units / MAX(node_count, 1) + 1, places = 0;
    struct age *ages = xcalloc(2 * units + node_count + 1, sizeof *ages);

    for (size_t i = 0; i < node_count; i++) {
        uint32_t holder = nodes[i]->settings.self;

        for (size_t n = free_places(nodes[i], mean_bytes, mean_units); n > 0; n--, places++)
            ages[count++] = (struct age){0, holder};
        table_for_each(link, &nodes[i]->inventory.units)
            ages[count++] = (struct age){container_of(link, struct unit, link)->stamp, holder};
    }
    qsort(ages, count, sizeof *ages, oldest_first);
    summary->count = MAX(places, (count + SUMMARY_SHARE - 1) / SUMMARY_SHARE);
    summary->holders =
        xreallocarray(summary->holders, summary->count + 1, sizeof *summary->holders);
    for (size_t i = 0; i < summary->count; i++)
        summary->holders[i] = ages[i].holder;
    free(ages);
}

static void note_age(struct placement *placement, uint64_t key, uint64_t size,
                     uint32_t supplier UNUSED, uint64_t stamp)
{
    inventory_rank(&placement->inventory, inventory_enter(&placement->inventory, key, size), stamp);
}

static bool offer_singlet(const struct unit *unit UNUSED, struct placement_offer *offer)
{
    offer->needs_advice = true;
    return true;
}

/* When the draw falls on the sender, its own victim is the one to go. */
static bool choose_by_age(struct placement *placement, struct placement_offer *offer,
                          const struct placement_advice *advice)
{
    const struct age_summary *summary = advice->summary;

    if (!summary || summary->count == 0)
        return false;
    offer->target = summary->holders[random_below(&placement->random, summary->count)];
    return peers_contain(&placement->peers, offer->target);
}

static void keep_age(struct placement *placement, const struct placement_offer *offer)
{
    placement_rank_offer(placement, offer);
}

const struct forwarder gms_forwarder = {
    .epoch_length = 1,
    .evicts_by_age = true,
    .read = note_age,
    .offer = offer_singlet,
    .choose_target = choose_by_age,
    .received = keep_age,
};

bool age_summary_is_needed(const struct placement_kind *kind)
{
    return kind->forwarder == &gms_forwarder;
}
