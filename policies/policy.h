/* Eviction policies as lfcd's store and lfcsim see them. A policy chooses; its owner deletes.
 *
 * Callers serialize access. Policies do no I/O, read no clock and start no threads. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

/* One file. The owner embeds it, zeroed, and keeps it in place while it is resident. */
struct policy_entry {
    uint64_t key;  /* names the file across evictions and restarts; set by the owner */
    uint64_t size; /* bytes charged; set by the functions below */
    uint32_t busy; /* readers and pins, kept by policy_hold() and policy_release() */
    uint32_t slot; /* this and `state` belong to the policy */
    uint64_t state[5];
};

/* One request for a file. */
struct policy_access {
    double time;      /* Unix seconds */
    uint64_t client;  /* any number that tells clients apart */
    double bandwidth; /* of the file's download in bytes per second, or 0 if unknown */
    bool speculative; /* fetched ahead of demand: enters at low priority */
};

struct policy_settings {
    uint64_t capacity_bytes;
    uint64_t threshold_bytes;
    /* Called for each victim, which has already left the policy. It must not call the policy. */
    void (*evict)(void *owner, struct policy_entry *victim);
    void *owner;
};

struct policy;

/* Fails for a name that lfcd cannot run, and suggests the nearest that it can. */
int policy_check_name(const char *name, struct error *err);
struct policy *policy_create(const char *name, const struct policy_settings *settings,
                             struct error *err);
/* Forgets the resident entries without touching their key, size or busy count, so that they can be
 * restored into another policy. */
void policy_destroy(struct policy *policy);

const char *policy_name(const struct policy *policy);
uint64_t policy_used_bytes(const struct policy *policy);

/* A miss: makes room for `size` bytes and takes the entry in. A refusal evicts nothing. */
bool policy_admit(struct policy *policy, struct policy_entry *entry, uint64_t size,
                  const struct policy_access *access);

/* A request for a resident entry. */
void policy_hit(struct policy *policy, struct policy_entry *entry,
                const struct policy_access *access);

/* The download that began with policy_admit() or policy_hit() ended at access->time. */
void policy_close(struct policy *policy, struct policy_entry *entry,
                  const struct policy_access *access);

/* Charges a resident entry `size` bytes from now on, as a file gains or loses blocks. Growth may
 * evict others, or be refused; it does not count as a request. */
bool policy_resize_entry(struct policy *policy, struct policy_entry *entry, uint64_t size,
                         const struct policy_access *access);

/* Takes a resident entry out, for a reason of the owner's. */
void policy_remove(struct policy *policy, struct policy_entry *entry);

/* A held entry is never a victim. Holds nest, and apply to resident entries only. */
void policy_hold(struct policy *policy, struct policy_entry *entry);
void policy_release(struct policy *policy, struct policy_entry *entry);

/* Changes the budget, and evicts what can be evicted until the resident entries fit it. */
void policy_set_capacity(struct policy *policy, uint64_t capacity_bytes, double now);

/* What the policy has learnt of an entry besides its recency, such as a count, for the owner to
 * save whenever the entry is requested. */
double policy_standing(const struct policy *policy, const struct policy_entry *entry);

/* Takes in an entry that an earlier policy held, without evicting. Restore from the least to the
 * most recently used, then call policy_set_capacity(). `standing` is what a policy of the same name
 * gave, or 0. */
void policy_restore(struct policy *policy, struct policy_entry *entry, uint64_t size,
                    double last_used, double standing);
