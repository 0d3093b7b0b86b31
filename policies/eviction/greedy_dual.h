/* GreedyDual (Young, 1994; Cao and Irani, 1997). A request sets an entry's key to the floor plus
 * its worth per byte. The lowest key is the victim and becomes the floor, which ages all the
 * others. */
#pragma once

#include "policies/eviction/ranked.h"

struct mean {
    float value;
    uint32_t samples;
};

struct greedy_dual_policy {
    struct ranked_policy ranked;
    double floor;
    struct mean bandwidth; /* of all downloads: stands in for a file's own until that is known */
};

/* The key of an entry whose cost counts `times` times. */
double greedy_dual_key(const struct policy_entry *entry, double times);

void greedy_dual_insert(struct policy *policy, struct policy_entry *entry,
                        const struct policy_access *access, double saved_key);
void greedy_dual_hit(struct policy *policy, struct policy_entry *entry,
                     const struct policy_access *access);
void greedy_dual_close(struct policy *policy, struct policy_entry *entry,
                       const struct policy_access *access);
struct policy_entry *greedy_dual_victim(struct policy *policy, const struct demand *demand);

#define GREEDY_DUAL_OPS(key)                                                                       \
    RANKED_HEAP_OPS, .bytes = sizeof(struct greedy_dual_policy), .insert = greedy_dual_insert,     \
                     .hit = greedy_dual_hit, .close = greedy_dual_close,                           \
                     .victim = greedy_dual_victim, .rank = (key), .standing = (key)
