/* The operations of a policy that keeps one queue and evicts from its old end. */
#pragma once

#include "policies/eviction/ops.h"
#include "policies/eviction/queue.h"

struct queued_policy {
    struct policy policy;
    struct list queue;
};

void queued_init(struct policy *policy);
void queued_insert(struct policy *policy, struct policy_entry *entry,
                   const struct policy_access *access, double standing);
void queued_remove(struct policy *policy, struct policy_entry *entry);
void queued_release(struct policy *policy, struct policy_entry *entry);
struct policy_entry *queued_victim(struct policy *policy, const struct demand *demand);

#define QUEUED_OPS                                                                                 \
    .bytes = sizeof(struct queued_policy), .init = queued_init, .insert = queued_insert,           \
    .remove = queued_remove, .release = queued_release, .victim = queued_victim
