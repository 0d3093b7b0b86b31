/* The operations of a policy that gives each entry a rank and evicts the lowest; among equals, the
 * least recently used. Such a policy need only supply `rank` in its ops. */
#pragma once

#include <math.h>

#include "policies/eviction/heap.h"
#include "policies/eviction/ops.h"

/* The rank of an entry that gives way to a smaller budget, but never to another entry. */
#define RANK_PROTECTED INFINITY

struct ranked_policy {
    struct policy policy;
    struct heap idle;
    uint64_t unprotected_idle_bytes;
};

/* An entry's state, or the first member of it. */
struct usage {
    uint64_t tick;
    double count; /* of requests since admission */
};

POLICY_ENTRY_STATE(usage_of, struct usage)

void ranked_destroy(struct policy *policy);
void ranked_insert(struct policy *policy, struct policy_entry *entry,
                   const struct policy_access *access, double count);
void ranked_hit(struct policy *policy, struct policy_entry *entry,
                const struct policy_access *access);
void ranked_hold(struct policy *policy, struct policy_entry *entry);
void ranked_release(struct policy *policy, struct policy_entry *entry);
struct policy_entry *ranked_victim(struct policy *policy, const struct demand *demand);

/* Asks for an entry's rank again. */
void ranked_update(struct policy *policy, struct policy_entry *entry);

/* For a policy that protects some entries: whether the others can make the room. */
bool ranked_accepts(struct policy *policy, const struct demand *demand);

/* The count, as a rank or a standing. */
double ranked_count(const struct policy *policy, const struct policy_entry *entry);

/* For a policy that notes more about a request than its count, and so has its own insert and hit.
 */
#define RANKED_HEAP_OPS                                                                            \
    .destroy = ranked_destroy, .remove = ranked_hold, .hold = ranked_hold, .release = ranked_release

#define RANKED_OPS                                                                                 \
    RANKED_HEAP_OPS, .bytes = sizeof(struct ranked_policy), .insert = ranked_insert,               \
                     .hit = ranked_hit, .victim = ranked_victim
