/* Worked examples for the policies that the plain model in policy_property_test.c leaves out. */
#include "base/macros.h"
#include "tests/unit/policy_kit.h"

enum { A, B, C, D, E, FILES = 32 };

static void open_at(struct cache *cache, size_t file, uint64_t client, double time)
{
    cache_access(cache, file, 1, (struct policy_access){.time = time, .client = client});
}

static void close_at(struct cache *cache, size_t file, uint64_t client, double time)
{
    policy_close(cache->policy, &cache->files[file],
                 &(struct policy_access){.time = time, .client = client});
}

static void download_at(struct cache *cache, size_t file, uint64_t client, double time)
{
    open_at(cache, file, client, time);
    close_at(cache, file, client, time);
}

/* Closes the cache, which holds A to D, and returns the file that E displaced. */
static size_t victim_at(struct cache *cache, double time)
{
    size_t victim = A;

    open_at(cache, E, 99, time);
    assert_int_equal(cache->evictions, 1);
    while (cache_has(cache, victim))
        victim++;
    cache_close(cache);
    return victim;
}

/* B, the oldest, once followed A, which is in use again. */
static size_t victim_after_a_sequence(const char *policy)
{
    struct cache *cache = cache_open(policy, 4, 0, FILES);

    download_at(cache, A, 1, 0);
    download_at(cache, B, 1, 1);
    download_at(cache, C, 2, 2);
    download_at(cache, D, 3, 3);
    download_at(cache, A, 4, 9);
    return victim_at(cache, 10);
}

/* B, the oldest, was once open together with A, which is in use again. */
static size_t victim_after_an_overlap(const char *policy)
{
    struct cache *cache = cache_open(policy, 4, 0, FILES);

    open_at(cache, A, 1, 0);
    open_at(cache, B, 1, 1);
    close_at(cache, A, 1, 1.5);
    close_at(cache, B, 1, 1.5);
    download_at(cache, C, 2, 2);
    download_at(cache, D, 3, 3);
    download_at(cache, A, 4, 9);
    return victim_at(cache, 10);
}

TEST(each_semantic_policy_spares_the_relations_that_it_knows)
{
    assert_int_equal(victim_after_a_sequence("inter"), C);
    assert_int_equal(victim_after_a_sequence("intra"), B);
    assert_int_equal(victim_after_a_sequence("both"), C);
    assert_int_equal(victim_after_an_overlap("inter"), B);
    assert_int_equal(victim_after_an_overlap("intra"), A); /* T + B is 1 + 8; for B, 9 - 8 */
    assert_int_equal(victim_after_an_overlap("both"), C);
}

TEST(semantic_policies_admit_nothing_above_30_percent)
{
    static const char *const names[] = {"inter", "intra", "both"};

    for (size_t i = 0; i < ARRAY_LENGTH(names); i++) {
        struct cache *cache = cache_open(names[i], 100, 0, FILES);

        cache_request(cache, A, 30);
        cache_request(cache, B, 31);
        assert_true(cache_has(cache, A));
        assert_false(cache_has(cache, B));
        cache_close(cache);
    }
}

TEST(gdsf_weighs_the_bandwidth_measured_when_a_download_ends)
{
    static const double bandwidths[] = {400, 300, 100, 200};
    struct cache *cache = cache_open("gdsf", 4, 0, FILES);

    for (size_t file = A; file <= D; file++) {
        open_at(cache, file, 1, 0);
        policy_close(cache->policy, &cache->files[file],
                     &(struct policy_access){.bandwidth = bandwidths[file]});
    }
    assert_int_equal(victim_at(cache, 1), C);
}

TEST(s3_fifo_keeps_a_file_that_returns_while_its_ghost_lasts)
{
    enum { SLOTS = 10, RETURNING = SLOTS + 1 };
    struct cache *cache = cache_open("s3-fifo", SLOTS, 0, FILES);

    for (size_t file = 0; file <= RETURNING + 1; file++)
        cache_request(cache, file, 1);
    assert_false(cache_request(cache, RETURNING, 1));
    for (size_t file = RETURNING + 2; file < FILES; file++)
        cache_request(cache, file, 1);
    assert_true(cache_has(cache, RETURNING));
    assert_false(cache_has(cache, RETURNING + 2));
    cache_close(cache);
}

TEST(names_ignore_case_and_mistakes_are_explained)
{
    struct error err;

    assert_string_equal(policy_kind_at(0)->name, "auto");
    assert_int_equal(policy_check_name("S3-FIFO", &err), 0);
    assert_int_equal(policy_check_name("seive", &err), -1);
    assert_contains(err.text, "did you mean \"sieve\"");
    assert_int_equal(policy_check_name("belady", &err), -1);
    assert_contains(err.text, "only lfcsim");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_semantic_policy_spares_the_relations_that_it_knows),
        cmocka_unit_test(semantic_policies_admit_nothing_above_30_percent),
        cmocka_unit_test(gdsf_weighs_the_bandwidth_measured_when_a_download_ends),
        cmocka_unit_test(s3_fifo_keeps_a_file_that_returns_while_its_ghost_lasts),
        cmocka_unit_test(names_ignore_case_and_mistakes_are_explained),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
