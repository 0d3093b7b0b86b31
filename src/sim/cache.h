/* lfcd's store, without the bytes. As there, a file is charged for the blocks of it that are
 * present, can be read while it is being filled, and is no victim while a download of it lasts. A
 * new version replaces the old, and whole files with equal content become one. */
#pragma once

#include "sim/run.h"

/* It adds what it fetches unasked to the run's `origin_bytes`, and on closing sets its `counts` and
 * `stored_bytes`. */
struct cache *cache_open(struct run *run);
void cache_close(struct cache *cache);

/* Lets the time pass up to a request, which is to be served next. */
void cache_advance(struct cache *cache, const struct request *request);

struct cost {
    uint64_t hit_bytes, origin_bytes;
};

/* `next_use` is as in a policy_access. */
struct cost cache_serve(struct cache *cache, const struct request *request, uint64_t next_use);

/* Start to fetch from memory what a request will need: first the one, and later the other. */
void cache_expect_far(const struct cache *cache, const struct request *request);
void cache_expect_near(const struct cache *cache, const struct request *request);

/* For a run's callbacks: a file's entry if any of it is present, and a way to bring in an absent
 * file as a guess, which the policy may refuse. */
const struct policy_entry *cache_find(const struct cache *cache, uint32_t file);
bool cache_fetch_ahead(struct cache *cache, uint32_t file);
