/* A cache of numbered files around a policy. It checks every eviction as it happens. */
#pragma once

#include "policies/policy.h"
#include "tests/unit/unit.h"

struct cache {
    struct policy *policy;
    struct policy_settings settings;
    struct policy_entry *files;
    size_t file_count;
    uint64_t stored_bytes, evictions; /* counted here, not by the policy */
    double now;
};

struct cache *cache_open(const char *policy, uint64_t capacity_bytes, uint64_t threshold_bytes,
                         size_t file_count);
void cache_close(struct cache *cache);

/* Returns whether it was a hit. A miss is offered to the policy. */
bool cache_access(struct cache *cache, size_t file, uint64_t size, struct policy_access access);
/* The same for a download by client 0 that begins a second after the last, and ends at once. */
bool cache_request(struct cache *cache, size_t file, uint64_t size);

bool cache_resize_file(struct cache *cache, size_t file, uint64_t size,
                       struct policy_access access);

/* Moves the files, in order of number, into a new policy, as lfcd does when it starts. */
void cache_restart(struct cache *cache, const char *policy);

static inline bool cache_has(const struct cache *cache, size_t file)
{
    return cache->files[file].resident;
}
