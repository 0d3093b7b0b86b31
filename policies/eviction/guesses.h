/* Files fetched ahead of demand. They wait here, outside the policy, until their first request, and
 * they are the first victims once they take more than their share or have waited too long. Wrong
 * guesses therefore cost a bounded part of the cache, whatever the policy. */
#pragma once

#include "base/list.h"
#include "policies/policy.h"

enum { GUESS_SHARE = 10 }; /* a tenth of the cache */

struct guesses {
    struct list queue;
    uint64_t idle_bytes;
};

/* Stands in for the policy, for these entries. */
extern const struct policy_ops guess_ops;

/* The bytes by which the guesses exceed their share. */
uint64_t guesses_excess_bytes(const struct policy *policy);

/* The guess that should go before any other entry, or NULL. */
struct policy_entry *guesses_overdue(struct policy *policy);
