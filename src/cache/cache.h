/* The HTTP cache over the store and the cluster: what all requests share. Any thread may call. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "cache/pacer.h"
#include "store/store.h"

struct cache {
    struct store *store;
    struct node *node; /* NULL outside a cluster */
    struct collapser *collapser;
    struct refetches *refetches;
    struct pool *searchers;
    struct pool *checkers, *deduplicators; /* for work so long that it would hold searches up */
    atomic_size_t parallel_fills;          /* those that began while their request had another */

    uint64_t (*count_origin_bytes)(struct cache *cache); /* a running total */
    pthread_mutex_t pacer_lock;
    struct pacer pacer;
};

/* Its owner sets `store`, `node` and `count_origin_bytes`. */
void cache_init(struct cache *cache);

/* Waits for the helpers. */
void cache_free(struct cache *cache);

/* store_forget() for a file that has proved wrong, so that no peer supplies it again either. */
void cache_forget(struct cache *cache, const struct record *record);

/* If the origin's `successor` is another version than `old`, has the other nodes drop that. */
void cache_note_successor(struct cache *cache, const struct record *old,
                          const struct record *successor);

/* The record under exactly this name, for the caller to release; or NULL. It does not block. */
const struct record *cache_find_name(struct cache *cache, const char *key, const char *variant);

/* Charges the bytes of a download that no client waits for. False if it should pause. */
bool cache_pace(struct cache *cache, uint64_t bytes_per_second, uint64_t bytes);
