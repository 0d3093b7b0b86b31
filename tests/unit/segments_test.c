/* Large files that are read by ranges: `auto` with segments, against LRU over single pieces. */
#include "base/alloc.h"
#include "base/random.h"
#include "policies/eviction/segments.h"
#include "tests/unit/unit.h"

#define PIECE MiB(1)

enum { SLOTS = 256, GAMES = 3, PIECES = 100 * 1024, SMALL_FILES = 4 * SLOTS };
enum { PIECES_PER_SEGMENT = SEGMENT_BYTES / PIECE };

struct cache {
    struct policy *policy;
    struct segments games[GAMES];
    struct policy_entry pieces[GAMES][PIECES]; /* under `lru` */
    bool is_present[GAMES][PIECES];            /* under `auto` */
    struct policy_entry small_files[SMALL_FILES];
    double requests, hits;
};

static void evict(void *owner, struct policy_entry *victim)
{
    struct cache *cache = owner;
    struct segment *segment = segment_of(victim);

    if (!segment)
        return;
    memset(&cache->is_present[segment->file - cache->games][segment->number * PIECES_PER_SEGMENT],
           0, PIECES_PER_SEGMENT);
    segment_free(segment);
}

static bool get_whole(struct cache *cache, struct policy_entry *entry)
{
    bool is_hit = entry->resident;

    if (is_hit)
        policy_hit(cache->policy, entry, &(struct policy_access){0});
    else
        policy_admit(cache->policy, entry, PIECE, &(struct policy_access){0});
    return is_hit;
}

static void get_piece(struct cache *cache, size_t game, size_t piece)
{
    struct policy_access access = {.bytes = PIECE, .offset = piece * PIECE};
    struct segments *file = &cache->games[game];
    bool is_hit = cache->is_present[game][piece];

    if (!segments_are_wanted(cache->policy, file->length, &access))
        is_hit = get_whole(cache, &cache->pieces[game][piece]);
    else if (is_hit)
        segments_hit(cache->policy, file, piece / PIECES_PER_SEGMENT, PIECE, &access);
    else
        cache->is_present[game][piece] =
            segments_admit(cache->policy, file, access.offset, access.offset + PIECE, &access);
    cache->requests++;
    cache->hits += is_hit;
    assert_true(policy_used_bytes(cache->policy) <= SLOTS * PIECE);
}

/* Full of small files, each requested so many times. */
static struct cache *open_full_cache(const char *policy, int rounds)
{
    struct cache *cache = xcalloc(1, sizeof *cache);
    struct policy_settings settings = {
        .capacity_bytes = SLOTS * PIECE, .evict = evict, .owner = cache};
    struct error err;

    cache->policy = policy_create(policy, &settings, &err);
    for (size_t game = 0; game < GAMES; game++)
        segments_init(&cache->games[game], game + 1, PIECES * PIECE);
    for (size_t file = 0; file < SMALL_FILES; file++)
        cache->small_files[file].key = 100 + file;
    for (int i = 0; i < rounds * SLOTS; i++)
        get_whole(cache, &cache->small_files[i % SLOTS]);
    return cache;
}

static void close_cache(struct cache *cache)
{
    for (size_t game = 0; game < GAMES; game++)
        segments_free(cache->policy, &cache->games[game]);
    policy_destroy(cache->policy);
    free(cache);
}

typedef void traffic(struct cache *cache, struct random *random);

static void hot_among_one_offs(struct cache *cache, struct random *random, size_t stride,
                               double hot_share)
{
    for (int step = 0; step < 2000; step++)
        get_piece(cache, 0,
                  random_fraction(random) < hot_share ? 5003 + random_below(random, 64) * stride
                                                      : random_below(random, PIECES));
}

static void hot_stretch(struct cache *cache, struct random *random)
{
    hot_among_one_offs(cache, random, 1, 0.86);
}

static void hot_stretch_in_noise(struct cache *cache, struct random *random)
{
    hot_among_one_offs(cache, random, 1, 0.5);
}

static void hot_scattered_pieces(struct cache *cache, struct random *random)
{
    hot_among_one_offs(cache, random, 1001, 0.86);
}

static void moving_hot_stretch(struct cache *cache, struct random *random)
{
    for (size_t step = 0; step < 8000; step++)
        get_piece(cache, 0, step / 10 + random_below(random, 128));
}

/* Each client installs a run of pieces. Together the games are twice the cache. */
static void three_games(struct cache *cache, struct random *random)
{
    for (int client = 0; client < 200; client++) {
        size_t game = MIN(random_below(random, GAMES), random_below(random, GAMES));

        for (size_t piece = 0; piece < 2 * SLOTS / GAMES; piece++)
            get_piece(cache, game, piece);
    }
}

static void three_games_with_hot_beginnings(struct cache *cache, struct random *random)
{
    for (int step = 0; step < 4000; step++) {
        double lot = random_fraction(random);

        get_piece(cache, random_below(random, GAMES), (size_t)(lot * lot * lot * lot * 400));
    }
}

static double hit_percent(const char *policy, int rounds, traffic *run)
{
    struct cache *cache = open_full_cache(policy, rounds);

    run(cache, &(struct random){1});
    double percent = 100 * cache->hits / cache->requests;
    close_cache(cache);
    return percent;
}

TEST(saves_nearly_what_lru_over_pieces_does_or_more)
{
    static traffic *const kinds[] = {hot_stretch,          hot_stretch_in_noise,
                                     hot_scattered_pieces, moving_hot_stretch,
                                     three_games,          three_games_with_hot_beginnings};

    for (size_t i = 0; i < ARRAY_LENGTH(kinds); i++) {
        double lru = hit_percent("lru", 1, kinds[i]);

        for (int rounds = 1; rounds <= 27; rounds *= 3)
            assert_true(hit_percent("auto", rounds, kinds[i]) > lru - 3);
    }
}

TEST(one_pass_over_a_huge_file_displaces_no_favourite)
{
    struct cache *cache = open_full_cache("auto", 200);

    for (size_t piece = 0; piece < 2 * (size_t)SLOTS; piece++)
        get_piece(cache, 0, piece);
    for (size_t file = 0; file < SLOTS; file++)
        assert_true(cache->small_files[file].resident);
    close_cache(cache);
}

TEST(held_range_keeps_its_segments_including_later_ones)
{
    struct cache *cache = open_full_cache("auto", 0);
    struct segments *game = &cache->games[0];
    struct segment_hold hold = {.start = SEGMENT_BYTES - 1, .end = SEGMENT_BYTES + 1};

    get_piece(cache, 0, 0);
    segments_hold(cache->policy, game, &hold);
    get_piece(cache, 0, PIECES_PER_SEGMENT);
    get_piece(cache, 0, 2 * (size_t)PIECES_PER_SEGMENT);
    policy_approach_capacity(cache->policy, 0, SIZE_MAX, 0);
    assert_int_equal(game->bytes, 2 * PIECE);
    assert_int_equal(segments_charge(game, 2), 0);
    segments_release(cache->policy, game, &hold);
    policy_approach_capacity(cache->policy, 0, SIZE_MAX, 0);
    assert_int_equal(game->count, 0);
    close_cache(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(saves_nearly_what_lru_over_pieces_does_or_more),
        cmocka_unit_test(one_pass_over_a_huge_file_displaces_no_favourite),
        cmocka_unit_test(held_range_keeps_its_segments_including_later_ones),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
