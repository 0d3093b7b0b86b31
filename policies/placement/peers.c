#include "policies/placement/peers.h"

#include <assert.h>

#include "base/alloc.h"

void peers_init(struct peers *peers, uint32_t limit)
{
    *peers = (struct peers){.limit = limit, .tree = xcalloc(limit, 2 * sizeof *peers->tree)};
}

void peers_free(struct peers *peers)
{
    free(peers->tree);
}

static struct belief winner(struct belief a, struct belief b)
{
    struct belief best =
        a.peers_below > 0 && (b.peers_below == 0 || a.weakest <= b.weakest) ? a : b;

    best.peers_below = a.peers_below + b.peers_below;
    return best;
}

static void set_leaf(struct peers *peers, struct belief leaf)
{
    size_t at = (size_t)peers->limit + leaf.peer;

    assert(leaf.peer < peers->limit);
    peers->tree[at] = leaf;
    for (at /= 2; at > 0; at /= 2)
        peers->tree[at] = winner(peers->tree[2 * at], peers->tree[2 * at + 1]);
    peers->count = peers->tree[1].peers_below;
}

void peers_update(struct peers *peers, uint32_t peer, uint64_t weakest)
{
    set_leaf(peers, (struct belief){.weakest = weakest, .peer = peer, .peers_below = 1});
}

void peers_remove(struct peers *peers, uint32_t peer)
{
    set_leaf(peers, (struct belief){.peer = peer});
}

bool peers_contain(const struct peers *peers, uint32_t peer)
{
    return peer < peers->limit && peers->tree[(size_t)peers->limit + peer].peers_below > 0;
}

uint32_t peers_draw(const struct peers *peers, struct random *random)
{
    uint64_t skip = random_below(random, peers->count);
    size_t at = 1;

    while (at < peers->limit) {
        at *= 2;
        if (skip >= peers->tree[at].peers_below)
            skip -= peers->tree[at++].peers_below;
    }
    return peers->tree[at].peer;
}

uint32_t peers_weakest(const struct peers *peers, uint64_t *weakest)
{
    *weakest = peers->tree[1].weakest;
    return peers->tree[1].peer;
}
