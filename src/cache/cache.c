#include "cache/cache.h"

#include <string.h>

#include "base/clock.h"
#include "base/pool.h"
#include "cache/collapse.h"
#include "cache/refetch.h"
#include "peer/node/search.h"

enum { MAX_SEARCHERS = 8, MAX_CHECKERS = 4, MAX_DEDUPLICATORS = 8 };

void cache_init(struct cache *cache)
{
    cache->collapser = collapser_create();
    cache->refetches = refetches_create();
    cache->searchers = pool_create("helper", MAX_SEARCHERS);
    cache->checkers = pool_create("checksum", MAX_CHECKERS);
    cache->deduplicators = pool_create("deduplicate", MAX_DEDUPLICATORS);
    pthread_mutex_init(&cache->pacer_lock, NULL);
}

void cache_free(struct cache *cache)
{
    pool_destroy(cache->searchers);
    pool_destroy(cache->deduplicators);
    pool_destroy(cache->checkers);
    collapser_destroy(cache->collapser);
    refetches_destroy(cache->refetches);
    pthread_mutex_destroy(&cache->pacer_lock);
}

void cache_forget(struct cache *cache, const struct record *record)
{
    store_forget(record);
    if (cache->node)
        node_tell_changed(cache->node, record->key, NULL);
}

void cache_note_successor(struct cache *cache, const struct record *old,
                          const struct record *successor)
{
    if (cache->node && peer_edition(old) != peer_edition(successor))
        node_tell_changed(cache->node, old->key, successor);
}

static bool is_variant(const char *variant, const void *wanted)
{
    return strcmp(variant, wanted) == 0;
}

const struct record *cache_find_name(struct cache *cache, const char *key, const char *variant)
{
    struct store_query query = {.key = key, .matches = is_variant, .context = variant};
    const struct record *record = NULL;

    store_find(cache->store, &query, &record);
    return record;
}

bool cache_pace(struct cache *cache, uint64_t bytes_per_second, uint64_t bytes)
{
    pthread_mutex_lock(&cache->pacer_lock);

    struct pacer_reading reading = {clock_monotonic_ms(), bytes_per_second,
                                    cache->count_origin_bytes(cache)};
    bool may_go_on = pacer_spend(&cache->pacer, bytes, &reading);

    pthread_mutex_unlock(&cache->pacer_lock);
    return may_go_on;
}
