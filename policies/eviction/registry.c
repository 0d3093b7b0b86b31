/* The eviction policies by name. */
#include <strings.h>

#include "base/suggest.h"
#include "policies/eviction/ops.h"

extern const struct policy_ops auto_ops, lru_ops, lru_size_ops, lru_threshold_ops, lfu_ops,
    lfu_size_ops, lfu_threshold_ops, gdsf_ops, largest_size_ops, static_ops, inter_ops, intra_ops,
    both_ops, fifo_ops, gds_ops, sieve_ops, s3_fifo_ops, belady_ops, infinite_ops;

static const struct policy_ops *const registry[] = {
    &auto_ops,     &lru_ops,           &lru_size_ops, &lru_threshold_ops, &lfu_ops,
    &lfu_size_ops, &lfu_threshold_ops, &gdsf_ops,     &largest_size_ops,  &static_ops,
    &inter_ops,    &intra_ops,         &both_ops,     &fifo_ops,          &gds_ops,
    &sieve_ops,    &s3_fifo_ops,       &belady_ops,   &infinite_ops,
};

const struct policy_kind *policy_kind_at(size_t index)
{
    return index < ARRAY_LENGTH(registry) ? &registry[index]->kind : NULL;
}

static const struct policy_ops *find(const char *name, bool in_simulator, struct error *err)
{
    struct suggestion suggestion = {.typed = name};

    for (size_t i = 0; i < ARRAY_LENGTH(registry); i++) {
        const struct policy_kind *kind = &registry[i]->kind;
        bool usable = in_simulator || !kind->simulator_only;

        if (strcasecmp(name, kind->name) == 0) {
            if (usable)
                return registry[i];
            error_set(err,
                      "policy \"%s\" is for comparisons, and only lfcsim can run it; choose "
                      "another, such as auto",
                      kind->name);
            return NULL;
        }
        if (usable)
            suggestion_offer(&suggestion, kind->name);
    }
    error_set(err, "unknown policy \"%s\"; %s", name,
              suggestion_remedy(&suggestion, "lfcsim(1) lists the policies"));
    return NULL;
}

const struct policy_ops *policy_ops_find(const char *name, struct error *err)
{
    return find(name, true, err);
}

const struct policy_kind *policy_kind_find(const char *name, struct error *err)
{
    const struct policy_ops *ops = policy_ops_find(name, err);

    return ops ? &ops->kind : NULL;
}

int policy_check_name(const char *name, struct error *err)
{
    return find(name, false, err) ? 0 : -1;
}
