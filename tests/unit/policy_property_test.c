/* Seeded random histories: what holds for every policy, and agreement with plain definitions. */
#include <math.h>

#include "base/macros.h"
#include "base/random.h"
#include "tests/unit/policy_kit.h"

enum { FILES = 300, CAPACITY = 2000, THRESHOLD = 40, SEEDS = 6, STEPS = 4000 };

/* The low numbers are the popular ones. */
static size_t pick_file(struct random *random)
{
    return random_below(random, 1 + random_below(random, FILES));
}

/* Mostly small, with many ties; now and then empty, or too large. */
static uint64_t pick_size(struct random *random, uint64_t typical)
{
    return random_below(random, random_below(random, 30) ? 2 * typical : CAPACITY * 5 / 4);
}

static void refill(void *context, const struct policy_tally *tally)
{
    struct cache *cache = context;
    const struct policy_entry *entry = &cache->files[tally->key - 1];

    assert_true(!entry->resident || (entry->speculative && entry->busy));
    cache_access(cache, tally->key - 1, tally->size,
                 (struct policy_access){.time = cache->now, .refill = true});
}

static void request(struct cache *cache, size_t file, uint64_t size, struct policy_access access)
{
    uint64_t evictions = cache->evictions, capacity = cache->settings.capacity_bytes;
    bool has_room = cache->stored_bytes + size <= capacity;

    if (cache_access(cache, file, size, access))
        return;
    if (has_room)
        assert_int_equal(cache->evictions, evictions);
    if (has_room && size <= capacity / 4) /* the semantic policies refuse the largest */
        assert_true(cache_has(cache, file));
    if (cache_has(cache, file) && strcmp(policy_name(cache->policy), "infinite") != 0)
        assert_true(cache->stored_bytes <= capacity);
}

static void set_capacity(struct cache *cache, uint64_t capacity)
{
    if (strcmp(policy_name(cache->policy), "infinite") == 0)
        return;
    cache->settings.capacity_bytes = capacity;
    policy_approach_capacity(cache->policy, capacity, SIZE_MAX, cache->now);
    for (size_t file = 0; cache->stored_bytes > capacity && file < FILES; file++)
        assert_true(!cache_has(cache, file) || cache->files[file].busy);
}

static void take_a_step(struct cache *cache, struct random *random, uint64_t typical_size)
{
    size_t file = pick_file(random);
    struct policy_entry *entry = &cache->files[file];
    uint64_t dice = random_below(random, 1000), size = pick_size(random, typical_size);
    struct policy_access access = {.time = cache->now += random_fraction(random) - 0.1};

    access.client = random_below(random, 5);
    access.bytes = random_below(random, 3) ? 0 : random_below(random, size + 1);
    access.bandwidth = (double)random_below(random, 4);
    access.speculative = random_below(random, 12) == 0;
    access.midway = random_below(random, 12) == 0;
    access.next_use = random_below(random, STEPS);
    if (dice < 2) {
        cache_restart(cache, policy_name(cache->policy));
    } else if (dice < 6) {
        set_capacity(cache, random_below(random, 2 * (uint64_t)CAPACITY));
    } else if (dice < 16) {
        policy_set_day(cache->policy, (int64_t)cache->now / 200, cache->now, refill, cache);
    } else if (dice < 400 && entry->busy) {
        policy_close(cache->policy, entry, &access);
        policy_release(cache->policy, entry);
    } else if (dice < 60 && entry->resident) {
        policy_remove(cache->policy, entry);
        cache->stored_bytes -= entry->size;
    } else if (dice < 100 && entry->resident) {
        policy_demote(cache->policy, entry, dice % 2 ? POLICY_NEXT_VICTIM : POLICY_AFTER_DEMOTED);
    } else if (dice < 200 && entry->resident) {
        cache_resize_file(cache, file, size, access);
    } else {
        request(cache, file, size, access);
        if (dice > 900 && entry->resident)
            policy_hold(cache->policy, entry);
    }
}

static void check_accounts(const struct cache *cache)
{
    uint64_t bytes = 0;

    for (size_t file = 0; file < FILES; file++) {
        bytes += cache_has(cache, file) ? cache->files[file].size : 0;
        assert_true(isfinite(policy_standing(cache->policy, &cache->files[file])));
    }
    assert_int_equal(bytes, cache->stored_bytes);
    assert_int_equal(bytes, policy_used_bytes(cache->policy));
    assert_int_equal(cache->evictions, policy_counts(cache->policy).evictions);
}

TEST(every_policy_keeps_its_budget_spares_held_files_and_loses_none)
{
    for (size_t index = 0; policy_kind_at(index); index++) {
        for (uint64_t seed = 1; seed <= SEEDS; seed++) {
            struct cache *cache =
                cache_open(policy_kind_at(index)->name, CAPACITY, THRESHOLD, FILES);
            struct random random = {seed};

            for (int step = 0; step < STEPS; step++) {
                take_a_step(cache, &random, seed % 2 ? 3 : THRESHOLD);
                if (step % 16 == 0)
                    check_accounts(cache);
            }
            if (seed % 3 == 0 || policy_kind_at(index)->simulator_only)
                cache_restart(cache, policy_kind_at(seed)->name);
            for (size_t file = 0; file < FILES; file++)
                while (cache->files[file].busy)
                    policy_release(cache->policy, &cache->files[file]);
            set_capacity(cache, 0);
            check_accounts(cache);
            assert_int_equal(cache->stored_bytes, 0);
            cache_close(cache);
        }
    }
}

/* The model finds each victim by looking at every file. */

enum order { BY_USE, BY_ARRIVAL, BY_COUNT, BY_SIZE, BY_WORTH, BY_COUNTED_WORTH, BY_NEXT_USE };

struct definition {
    const char *name;
    enum order order;
    bool prefers_large;
    uint64_t kept_from; /* the size from which a file stays, or 0 */
};

struct model {
    struct definition definition;
    struct model_file {
        bool is_present;
        uint64_t size, count, used, arrived, next_use;
        double floor;
    } files[FILES];
    uint64_t used_bytes;
    double floor;
};

static double model_rank(const struct model *model, const struct model_file *file)
{
    const double ranks[] = {
        [BY_USE] = 0,
        [BY_ARRIVAL] = (double)file->arrived,
        [BY_COUNT] = (double)file->count,
        [BY_SIZE] = -(double)file->size,
        [BY_WORTH] = file->floor + 1 / (double)file->size,
        [BY_COUNTED_WORTH] = file->floor + (double)file->count / (double)file->size,
        [BY_NEXT_USE] = -(double)file->next_use,
    };

    return ranks[model->definition.order];
}

static bool model_may_evict(const struct model *model, const struct model_file *file)
{
    return file->is_present &&
           (!model->definition.kept_from || file->size < model->definition.kept_from);
}

static struct model_file *model_lowest(struct model *model, uint64_t least_size)
{
    struct model_file *lowest = NULL;

    for (struct model_file *file = model->files; file < model->files + FILES; file++) {
        if (!model_may_evict(model, file) || file->size < least_size)
            continue;

        int order = lowest ? COMPARE(model_rank(model, file), model_rank(model, lowest)) : -1;

        if (order < 0 || (order == 0 && file->used < lowest->used))
            lowest = file;
    }
    return lowest;
}

static bool model_make_room(struct model *model, uint64_t size)
{
    uint64_t room = CAPACITY - model->used_bytes;

    for (size_t file = 0; file < FILES; file++)
        room += model_may_evict(model, &model->files[file]) ? model->files[file].size : 0;
    while (size <= room && model->used_bytes + size > CAPACITY) {
        struct model_file *victim =
            model->definition.prefers_large ? model_lowest(model, size) : NULL;

        victim = victim ? victim : model_lowest(model, 0);
        victim->is_present = false;
        model->used_bytes -= victim->size;
        model->floor = model_rank(model, victim);
    }
    return size <= room;
}

static void model_request(struct model *model, struct model_file *file, uint64_t size,
                          uint64_t step, uint64_t next_use)
{
    if (!file->is_present) {
        if (!model_make_room(model, size))
            return;
        *file = (struct model_file){.is_present = true, .size = size, .arrived = step};
        model->used_bytes += size;
    }
    file->count++;
    file->used = step;
    file->next_use = next_use;
    file->floor = model->floor;
}

TEST(victims_are_those_of_the_plain_definitions)
{
    static const struct definition definitions[] = {
        {"lru", BY_USE, false, 0},
        {"lru-size", BY_USE, true, 0},
        {"lru-threshold", BY_USE, false, THRESHOLD},
        {"lfu", BY_COUNT, false, 0},
        {"lfu-size", BY_COUNT, true, 0},
        {"lfu-threshold", BY_COUNT, false, THRESHOLD + 1},
        {"fifo", BY_ARRIVAL, false, 0},
        {"largest-size", BY_SIZE, false, 0},
        {"gds", BY_WORTH, false, 0},
        {"gdsf", BY_COUNTED_WORTH, false, 0},
        {"belady", BY_NEXT_USE, false, 0},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(definitions) * SEEDS; i++) {
        struct model model = {.definition = definitions[i / SEEDS]};
        struct cache *cache = cache_open(model.definition.name, CAPACITY, THRESHOLD, FILES);
        struct random random = {i};

        for (uint64_t step = 1; step <= STEPS / 4; step++) {
            size_t file = pick_file(&random);
            uint64_t size = 1 + pick_size(&random, THRESHOLD / 2 + 1);
            uint64_t next_use = step + 1 + random_below(&random, FILES);

            cache_access(cache, file, size, (struct policy_access){.next_use = next_use});
            model_request(&model, &model.files[file], size, step, next_use);
            for (file = 0; file < FILES; file++)
                if (cache_has(cache, file) != model.files[file].is_present)
                    fail_msg("%s, seed %zu: file %zu differs", model.definition.name, i, file);
        }
        cache_close(cache);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_policy_keeps_its_budget_spares_held_files_and_loses_none),
        cmocka_unit_test(victims_are_those_of_the_plain_definitions),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
