/* The operations of a policy that looks first among the files at least as large as the newcomer, so
 * that one eviction is enough. It evicts the lowest count; among equals, the least recently used.
 */
#pragma once

#include "policies/eviction/size_tree.h"

struct sized_policy {
    struct policy policy;
    struct size_tree idle;
};

void sized_insert(struct policy *policy, struct policy_entry *entry,
                  const struct policy_access *access, double count);
void sized_hold(struct policy *policy, struct policy_entry *entry);
void sized_release(struct policy *policy, struct policy_entry *entry);
struct policy_entry *sized_victim(struct policy *policy, const struct demand *demand);

/* Makes an entry the most recently used, with this count. Counts stop at about a million. */
void sized_touch(struct policy *policy, struct policy_entry *entry, double count);
double sized_count(const struct policy *policy, const struct policy_entry *entry);

#define SIZED_OPS                                                                                  \
    .bytes = sizeof(struct sized_policy), .insert = sized_insert, .remove = sized_hold,            \
    .hold = sized_hold, .release = sized_release, .victim = sized_victim
