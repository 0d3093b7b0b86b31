/* Files that the owner has marked as the next victims. They wait here, outside the policy, which
 * sees their room as free; a request gives them back with the standing that they had. */
#pragma once

#include "base/list.h"
#include "policies/policy.h"

struct demoted {
    struct list queue;
    uint64_t idle_bytes;
};

/* Stands in for the policy, for these entries. */
extern const struct policy_ops demoted_ops;

/* Moves a demoted entry ahead of the others. */
void demoted_hasten(struct policy *policy, struct policy_entry *entry);
