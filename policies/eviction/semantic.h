/* The operations of Santhosh and Shi's semantic policies, each of which supplies a `rank`. Ranks
 * move with time, so no order can be kept: a victim is the lowest of all the entries while they are
 * few, and otherwise of a seeded sample. */
#pragma once

#include <math.h>

#include "base/random.h"
#include "policies/eviction/ops.h"
#include "policies/eviction/relations.h"

struct candidate {
    struct policy_entry *entry;
    const struct related_file *file;
};

struct semantic_policy {
    struct policy policy;
    struct relations relations;
    struct candidate *idle; /* by slot */
    size_t idle_count, idle_capacity;
    struct random random;
    double now;
};

struct semantic_entry {
    struct related_file *file;
    uint64_t tick;
};

POLICY_ENTRY_STATE(semantic_entry_of, struct semantic_entry)

/* The paper's T. */
static inline double semantic_idle_seconds(const struct policy *policy,
                                           const struct related_file *file)
{
    return container_of(policy, struct semantic_policy, policy)->now - file->opened;
}

/* Opens per second. A file with no time to its name is the most important. */
static inline double semantic_rate(const struct related_file *file, double seconds)
{
    return seconds > 0 ? file->opens / seconds : INFINITY;
}

void semantic_init(struct policy *policy);
void semantic_destroy(struct policy *policy);
void semantic_insert(struct policy *policy, struct policy_entry *entry,
                     const struct policy_access *access, double opens);
void semantic_remove(struct policy *policy, struct policy_entry *entry);
void semantic_hit(struct policy *policy, struct policy_entry *entry,
                  const struct policy_access *access);
void semantic_close(struct policy *policy, struct policy_entry *entry,
                    const struct policy_access *access);
void semantic_hold(struct policy *policy, struct policy_entry *entry);
void semantic_release(struct policy *policy, struct policy_entry *entry);
bool semantic_accepts(struct policy *policy, const struct demand *demand);
struct policy_entry *semantic_victim(struct policy *policy, const struct demand *demand);
double semantic_standing(const struct policy *policy, const struct policy_entry *entry);

#define SEMANTIC_OPS                                                                               \
    .bytes = sizeof(struct semantic_policy), .init = semantic_init, .destroy = semantic_destroy,   \
    .insert = semantic_insert, .remove = semantic_remove, .hit = semantic_hit,                     \
    .close = semantic_close, .hold = semantic_hold, .release = semantic_release,                   \
    .accepts = semantic_accepts, .victim = semantic_victim, .standing = semantic_standing
