#include "tests/unit/policy_kit.h"

#include "base/alloc.h"

static void evict(void *owner, struct policy_entry *victim)
{
    struct cache *cache = owner;

    assert_false(victim->busy);
    assert_false(victim->resident);
    assert_true(victim->size <= cache->stored_bytes);
    cache->stored_bytes -= victim->size;
    cache->evictions++;
}

static void create_policy(struct cache *cache, const char *name)
{
    struct error err;

    cache->policy = policy_create(name, &cache->settings, &err);
    assert_non_null(cache->policy);
    cache->evictions = 0;
}

struct cache *cache_open(const char *policy, uint64_t capacity_bytes, uint64_t threshold_bytes,
                         size_t file_count)
{
    struct cache *cache = xcalloc(1, sizeof *cache);

    cache->settings = (struct policy_settings){capacity_bytes, threshold_bytes, evict, cache};
    cache->files = xcalloc(file_count, sizeof *cache->files);
    cache->file_count = file_count;
    for (size_t file = 0; file < file_count; file++)
        cache->files[file].key = file + 1;
    create_policy(cache, policy);
    return cache;
}

void cache_close(struct cache *cache)
{
    policy_destroy(cache->policy);
    free(cache->files);
    free(cache);
}

bool cache_access(struct cache *cache, size_t file, uint64_t size, struct policy_access access)
{
    uint64_t evictions = cache->evictions;

    if (cache_has(cache, file)) {
        policy_hit(cache->policy, &cache->files[file], &access);
        assert_true(cache_has(cache, file));
        assert_int_equal(cache->evictions, evictions);
        return true;
    }

    bool is_admitted = policy_admit(cache->policy, &cache->files[file], size, &access);

    assert_int_equal(cache_has(cache, file), is_admitted);
    if (is_admitted)
        cache->stored_bytes += size;
    else
        assert_int_equal(cache->evictions, evictions);
    return false;
}

bool cache_request(struct cache *cache, size_t file, uint64_t size)
{
    struct policy_access access = {.time = ++cache->now};
    bool is_hit = cache_access(cache, file, size, access);

    policy_close(cache->policy, &cache->files[file], &access);
    return is_hit;
}

bool cache_resize_file(struct cache *cache, size_t file, uint64_t size, struct policy_access access)
{
    struct policy_entry *entry = &cache->files[file];
    uint64_t before = entry->size, evictions = cache->evictions;
    bool fits = policy_resize_entry(cache->policy, entry, size, &access);

    assert_true(entry->resident);
    assert_int_equal(entry->size, fits ? size : before);
    if (!fits || size <= before)
        assert_int_equal(cache->evictions, evictions);
    cache->stored_bytes += entry->size - before;
    return fits;
}

void cache_restart(struct cache *cache, const char *policy)
{
    bool is_same = strcmp(policy, policy_name(cache->policy)) == 0;
    double *standings = xcalloc(cache->file_count, sizeof *standings);
    struct buffer image = {0};

    while (is_same && policy_save_more(cache->policy, &image))
        continue;
    for (size_t file = 0; is_same && file < cache->file_count; file++)
        standings[file] = policy_standing(cache->policy, &cache->files[file]);
    policy_destroy(cache->policy);
    create_policy(cache, policy);
    for (size_t file = 0; file < cache->file_count; file++)
        if (cache_has(cache, file))
            policy_restore(cache->policy, &cache->files[file], cache->files[file].size, cache->now,
                           standings[file]);
    policy_load(cache->policy, image.data, image.length);
    buffer_free(&image);
    free(standings);
}
