/* The peers that a node may forward to, and what it believes of each one's weakest unit. */
#pragma once

#include <stdbool.h>

#include "base/random.h"

struct peers {
    uint32_t limit, count;
    /* A tournament: peer p is leaf limit + p, and element 1 is the winner. */
    struct belief {
        uint64_t weakest;
        uint32_t peer;
        uint32_t peers_below; /* without any, the rest means nothing */
    } * tree;
};

void peers_init(struct peers *peers, uint32_t limit);
void peers_free(struct peers *peers);

/* Both take O(log limit). The first adds the peer if it is new. */
void peers_update(struct peers *peers, uint32_t peer, uint64_t weakest);
void peers_remove(struct peers *peers, uint32_t peer);

/* Takes any number. */
bool peers_contain(const struct peers *peers, uint32_t peer);

/* These two need at least one peer. */
uint32_t peers_draw(const struct peers *peers, struct random *random);
uint32_t peers_weakest(const struct peers *peers, uint64_t *weakest);
