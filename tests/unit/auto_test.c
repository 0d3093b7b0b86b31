/* What the default policy promises, on traffic of known shapes. */
#include <malloc.h>
#include <math.h>

#include "base/macros.h"
#include "base/random.h"
#include "tests/unit/policy_kit.h"

enum { SLOTS = 100, SIZE = 1000, FILES = 60000 };

static struct cache *cache_of_favourites(int rounds)
{
    struct cache *cache = cache_open("auto", (uint64_t)SLOTS * SIZE, 0, FILES);

    for (int round = 0; round < rounds; round++)
        for (size_t file = 0; file < SLOTS; file++)
            assert_int_equal(cache_request(cache, file, SIZE), round > 0);
    return cache;
}

static size_t favourites_left(const struct cache *cache)
{
    size_t count = 0;

    for (size_t file = 0; file < SLOTS; file++)
        count += cache_has(cache, file);
    return count;
}

TEST(among_files_requested_once_the_oldest_gives_way)
{
    struct cache *cache = cache_of_favourites(1);

    cache_request(cache, SLOTS, SIZE);
    assert_true(cache_has(cache, SLOTS));
    assert_false(cache_has(cache, 0));
    cache_close(cache);
}

TEST(scan_displaces_no_favourite_even_after_a_restart)
{
    for (int restarts = 0; restarts < 2; restarts++) {
        struct cache *cache = cache_of_favourites(200);

        if (restarts)
            cache_restart(cache, "auto");
        for (size_t file = SLOTS; file < 4 * (size_t)SLOTS; file++)
            cache_request(cache, file, SIZE);
        assert_int_equal(favourites_left(cache), SLOTS);
        cache_close(cache);
    }
}

TEST(restart_keeps_the_order_of_eviction)
{
    struct cache *caches[] = {cache_of_favourites(1), cache_of_favourites(1)};

    for (size_t i = 0; i < 2; i++) {
        struct random random = {1};

        for (int step = 0; step < 2000; step++)
            cache_request(caches[i], random_below(&random, SLOTS), SIZE);
    }
    cache_restart(caches[1], "auto");
    for (uint64_t slots = SLOTS; slots-- > 0;) {
        for (size_t i = 0; i < 2; i++)
            policy_approach_capacity(caches[i]->policy, slots * SIZE, SIZE_MAX, 0);
        for (size_t file = 0; file < SLOTS; file++)
            assert_int_equal(cache_has(caches[0], file), cache_has(caches[1], file));
    }
    cache_close(caches[0]);
    cache_close(caches[1]);
}

TEST(new_release_is_stored_by_its_third_request)
{
    for (uint64_t slots = 1; slots <= SLOTS; slots += 11) {
        struct cache *cache = cache_of_favourites(200);

        for (size_t request = 0; request < 3; request++) {
            cache_request(cache, SLOTS, slots * SIZE);
            for (size_t file = 0; file < SLOTS / 4; file++)
                if (request < 2)
                    cache_request(cache, file, SIZE);
        }
        assert_true(cache_has(cache, SLOTS));
        cache_close(cache);
    }
}

TEST(large_newcomer_must_outdo_all_that_it_would_displace)
{
    struct cache *cache = cache_of_favourites(1);

    for (size_t request = 0; request < 5 * (size_t)SLOTS; request++)
        cache_request(cache, 2 + request % (SLOTS - 2), SIZE);
    cache_request(cache, SLOTS, 3 * (uint64_t)SIZE);
    assert_int_equal(favourites_left(cache), SLOTS);
    cache_request(cache, SLOTS + 1, 2 * (uint64_t)SIZE);
    assert_true(cache_has(cache, SLOTS + 1));
    cache_close(cache);
}

enum { RANGES = 200 };

/* Asks for each range of a file once, `stride` ranges apart. `stored` tells which are present. */
static void pass_over(struct cache *cache, size_t file, uint64_t size, size_t stride,
                      bool stored[RANGES])
{
    for (size_t step = 0; step < RANGES; step++) {
        size_t i = step * stride % RANGES;
        struct policy_access range = {.bytes = size / RANGES, .offset = i * size / RANGES};

        if (!cache_access(cache, file, range.bytes, range))
            stored[i] = cache_has(cache, file);
        else if (!stored[i])
            stored[i] =
                cache_resize_file(cache, file, cache->files[file].size + range.bytes, range);
    }
}

TEST(file_read_once_in_many_ranges_counts_as_read_once)
{
    struct cache *cache = cache_open("auto", 2 * (uint64_t)SIZE, 0, 3);

    cache_request(cache, 0, SIZE);
    cache_request(cache, 0, SIZE);
    pass_over(cache, 1, SIZE, 1, (bool[RANGES]){0});
    assert_int_equal(cache->files[1].size, SIZE);
    cache_request(cache, 2, SIZE);
    assert_true(cache_has(cache, 0));
    assert_false(cache_has(cache, 1));
    cache_close(cache);
}

TEST(one_pass_in_ranges_displaces_no_favourite_and_the_third_is_stored)
{
    for (size_t variant = 0; variant < 4; variant++) {
        struct cache *cache = cache_of_favourites(20);
        size_t stride = variant % 2 ? 77 : 1, free_slots = variant / 2;
        uint64_t size = (uint64_t)SLOTS * SIZE / 2;
        bool stored[RANGES] = {0};

        policy_approach_capacity(cache->policy, (SLOTS + free_slots) * SIZE, SIZE_MAX, 0);
        pass_over(cache, SLOTS, size, stride, stored);
        assert_int_equal(favourites_left(cache), SLOTS);
        pass_over(cache, SLOTS, size, stride, stored);
        pass_over(cache, SLOTS, size, stride, stored);
        assert_int_equal(cache->files[SLOTS].size, size);
        cache_close(cache);
    }
}

typedef size_t traffic(struct random *random, size_t step);

static size_t steady(struct random *random, UNUSED size_t step)
{
    return (size_t)pow(5000, random_fraction(random)); /* Zipf's law */
}

static size_t fleeting(struct random *random, size_t step)
{
    return step / 4 + random_below(random, SLOTS / 2);
}

static size_t alternating(struct random *random, size_t step)
{
    return step / 15000 % 2 ? 5000 + fleeting(random, step) : steady(random, step);
}

static size_t looping(UNUSED struct random *random, size_t step)
{
    return step % (SLOTS * 3 / 2);
}

static double hit_percent_restarting(const char *policy, traffic *next_file, size_t period)
{
    struct cache *cache = cache_open(policy, (uint64_t)SLOTS * SIZE, 0, FILES);
    struct random random = {1};
    double hits = 0;

    for (size_t step = 0; step < FILES; step++) {
        hits += cache_request(cache, next_file(&random, step), SIZE);
        if (step % period == period - 1)
            cache_restart(cache, policy);
    }
    cache_close(cache);
    return 100 * hits / FILES;
}

static double hit_percent(const char *policy, traffic *next_file)
{
    return hit_percent_restarting(policy, next_file, SIZE_MAX);
}

TEST(follows_whichever_of_recency_and_frequency_pays)
{
    assert_true(hit_percent("auto", steady) > hit_percent("lru", steady) + 10);
    assert_true(hit_percent("auto", steady) > hit_percent("lfu", steady) - 1);
    assert_true(hit_percent("auto", fleeting) > hit_percent("lru", fleeting) - 1);
    assert_true(hit_percent("auto", alternating) > hit_percent("lru", alternating) + 3);
    assert_true(hit_percent("auto", looping) > hit_percent("lru", looping) + 50);
}

TEST(restarts_lose_neither_history_nor_tuning)
{
    assert_true(hit_percent_restarting("auto", steady, 1000) > hit_percent("auto", steady) - 1);
    assert_true(hit_percent_restarting("auto", looping, 1000) > hit_percent("auto", looping) - 1);
}

TEST(files_that_come_in_ranges_fare_nearly_as_well_as_whole_ones)
{
    enum { PIECES = 10, PIECE = SIZE / PIECES, PASSES = 20000 };
    struct cache *cache = cache_open("auto", (uint64_t)SLOTS * SIZE, 0, FILES);
    struct random random = {1};
    double hits = 0;

    for (size_t step = 0; step < PASSES; step++) {
        size_t file = steady(&random, step);

        for (uint64_t offset = 0; offset < SIZE; offset += PIECE) {
            struct policy_access range = {.bytes = PIECE, .offset = offset};

            if (!cache_access(cache, file, PIECE, range))
                continue;
            if (offset < cache->files[file].size)
                hits++;
            else
                cache_resize_file(cache, file, cache->files[file].size + PIECE, range);
        }
    }
    cache_close(cache);
    assert_true(100 * hits / PIECES / PASSES > hit_percent("lru", steady) + 8);
}

TEST(history_is_bounded)
{
    struct cache *cache = cache_open("auto", SIZE, 0, 2);
    size_t bytes[2];

    for (uint64_t key = 0; key < 2 * (uint64_t)FILES; key++) {
        if (cache_has(cache, key % 2))
            policy_remove(cache->policy, &cache->files[key % 2]);
        cache->files[key % 2].key = key;
        cache_request(cache, key % 2, SIZE);
        if (key % FILES == FILES - 1)
            bytes[key / FILES] = mallinfo2().uordblks + mallinfo2().hblkhd;
    }
    assert_int_equal(bytes[1], bytes[0]);
    cache_close(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(among_files_requested_once_the_oldest_gives_way),
        cmocka_unit_test(scan_displaces_no_favourite_even_after_a_restart),
        cmocka_unit_test(restart_keeps_the_order_of_eviction),
        cmocka_unit_test(new_release_is_stored_by_its_third_request),
        cmocka_unit_test(large_newcomer_must_outdo_all_that_it_would_displace),
        cmocka_unit_test(file_read_once_in_many_ranges_counts_as_read_once),
        cmocka_unit_test(one_pass_in_ranges_displaces_no_favourite_and_the_third_is_stored),
        cmocka_unit_test(restarts_lose_neither_history_nor_tuning),
        cmocka_unit_test(follows_whichever_of_recency_and_frequency_pays),
        cmocka_unit_test(files_that_come_in_ranges_fare_nearly_as_well_as_whole_ones),
        cmocka_unit_test(history_is_bounded),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
