#include "policies/eviction/greedy_dual.h"

struct worth {
    struct usage usage;
    double floor; /* at the last request */
    struct mean bandwidth;
};

POLICY_ENTRY_STATE(worth_of, struct worth)

static struct greedy_dual_policy *self_of(struct policy *policy)
{
    return container_of(policy, struct greedy_dual_policy, ranked.policy);
}

static void add_sample(struct mean *mean, double sample)
{
    if (mean->samples < UINT32_MAX)
        mean->samples++;
    mean->value += (float)((sample - mean->value) / mean->samples);
}

static void note_bandwidth(struct greedy_dual_policy *self, struct worth *worth, double bandwidth)
{
    if (bandwidth > 0 && isfinite((float)bandwidth)) {
        if (worth->bandwidth.samples == 0)
            worth->bandwidth.value = 0;
        add_sample(&worth->bandwidth, bandwidth);
        add_sample(&self->bandwidth, bandwidth);
    } else if (worth->bandwidth.samples == 0) {
        worth->bandwidth.value = self->bandwidth.samples ? self->bandwidth.value : 1;
    }
}

double greedy_dual_key(const struct policy_entry *entry, double times)
{
    const struct worth *worth = worth_of(entry);

    return worth->floor + times * worth->bandwidth.value / (double)MAX(entry->size, 1);
}

void greedy_dual_insert(struct policy *policy, struct policy_entry *entry,
                        const struct policy_access *access, double saved_key)
{
    struct greedy_dual_policy *self = self_of(policy);

    if (saved_key > 0) { /* it keeps that key, and the lowest such is the floor */
        worth_of(entry)->floor = saved_key;
        self->floor = self->floor > 0 ? MIN(self->floor, saved_key) : saved_key;
    } else {
        worth_of(entry)->floor = self->floor;
        note_bandwidth(self, worth_of(entry), access->bandwidth);
    }
    ranked_insert(policy, entry, access, 1);
}

void greedy_dual_hit(struct policy *policy, struct policy_entry *entry,
                     const struct policy_access *access)
{
    worth_of(entry)->floor = self_of(policy)->floor;
    note_bandwidth(self_of(policy), worth_of(entry), access->bandwidth);
    ranked_hit(policy, entry, access);
}

void greedy_dual_close(struct policy *policy, struct policy_entry *entry,
                       const struct policy_access *access)
{
    if (access->bandwidth > 0) {
        note_bandwidth(self_of(policy), worth_of(entry), access->bandwidth);
        ranked_update(policy, entry);
    }
}

struct policy_entry *greedy_dual_victim(struct policy *policy, const struct demand *demand)
{
    struct greedy_dual_policy *self = self_of(policy);
    struct policy_entry *victim = ranked_victim(policy, demand);

    if (victim) /* one that was held may have fallen behind the floor */
        self->floor = MAX(self->floor, policy->ops->rank(policy, victim));
    return victim;
}
