/* An index or a directory that is damaged or taken away. tests/scenario/test_damage.py has the
 * damage to files. */
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/random.h"
#include "store/manage.h"
#include "tests/unit/store_kit.h"

static const char *index_path(const struct kit *kit)
{
    static char path[128];

    snprintf(path, sizeof path, "%s/index.db", kit->directories[0]);
    return path;
}

static void expect_caching(struct kit *kit, struct file *file)
{
    kit_await(kit, kit_get(kit, file) == 0 && kit_holds(kit, file));
    kit_await_commit(kit);
}

static void altered_rows_never_pass_one_file_for_another(void **state)
{
    static const char *const alterations[] = {
        "UPDATE names SET blob = (SELECT sum(id) FROM blobs) - blob",
        "UPDATE names SET key = 'b' WHERE key = 'a'",
        "UPDATE names SET meta = zeroblob(4), version = NULL",
        "UPDATE blobs SET length = length - 1, bytes = bytes - 1",
        "UPDATE blobs SET length = -1, bytes = -1, last_used = 9e999, standing = 'x'",
        "UPDATE pages SET number = -1",
        "UPDATE pages SET sums = randomblob(99999)",
        "DELETE FROM blobs",
        "DELETE FROM names",
        "DROP TABLE pages",
    };
    struct kit *kit = *state;
    struct file a = {"a", .length = BLOCK + 1},
                b = {"b", .length = BLOCK + 1, .has_no_version = true};

    for (size_t i = 0; i < ARRAY_LENGTH(alterations); i++) {
        expect_caching(kit, &a);
        expect_caching(kit, &b);
        kit_close(kit);
        kit_sql(kit, alterations[i]);
        kit_open(kit);
        kit_get_or_retry(kit, &a);
        kit_get_or_retry(kit, &b);
        kit_await_commit(kit);
        assert_true(store_stats(kit->store).bytes_stored <= a.length + b.length);
    }
}

static void flipped_bytes_in_the_index_cost_at_most_the_cache(void **state)
{
    enum { ROUNDS = 8, FLIPS = 40 };
    struct kit *kit = *state;
    struct file a = {"a", .length = BLOCK + 1}, b = {"b", .length = BLOCK + 1};
    struct random random = {kit_seed()};
    struct stat status;

    kit_get(kit, &a);
    kit_get(kit, &b);
    kit_close(kit);
    rename(kit->directories[0], kit->directories[1]);
    for (int round = 0; round < ROUNDS; round++) {
        copy_tree(kit->directories[1], kit->directories[0]);
        assert_int_equal(stat(index_path(kit), &status), 0);
        FILE *index = fopen(index_path(kit), "r+e");
        for (int i = 0; i < FLIPS; i++) { /* past the header, where a newer format is refused */
            fseek(index, 100 + (long)random_below(&random, status.st_size - 100), SEEK_SET);
            fputc((int)random_below(&random, 256), index);
        }
        fclose(index);
        kit_open(kit);
        expect_caching(kit, &a);
        expect_caching(kit, &b);
        kit_close(kit);
        remove_tree(kit->directories[0]);
    }
}

static void index_deleted_at_run_time_is_written_again(void **state)
{
    struct kit *kit = *state;
    struct file a = {"a", .length = BLOCK};

    kit_get(kit, &a);
    kit_pin(kit, "a", true);
    assert_int_equal(unlink(index_path(kit)), 0);
    kit_await_commit(kit);
    kit_restart(kit);
    assert_true(kit_holds(kit, &a) && store_is_pinned(kit->store, "a"));
}

static void directory_deleted_at_run_time_is_made_again(void **state)
{
    struct kit *kit = *state;
    struct file a = {"a", .length = BLOCK};
    struct error err;

    expect_caching(kit, &a);
    remove_tree(kit->directories[0]);
    kit_await_commit(kit);
    expect_caching(kit, &a);
    assert_null(kit_try_open(kit, &err));
    kit_restart(kit);
    assert_int_equal(kit_get(kit, &a), 0);
}

static void corrupt_index_costs_only_its_own_disk(void **state)
{
    struct kit *kit = *state;
    struct file a = {"a", .length = BLOCK}, b = {"b", .length = BLOCK};

    kit->directory_count = 2;
    kit_restart(kit);
    kit_get(kit, &a);
    kit_get(kit, &b);
    kit_pin(kit, "a", true);
    kit_close(kit);
    flip_byte(index_path(kit), 0);
    kit_open(kit);
    assert_int_equal(kit_holds(kit, &a) + kit_holds(kit, &b), 1);
    assert_true(store_is_pinned(kit->store, "a"));
    kit_await(kit, kit_disk_usage(kit->home).files == 1);
}

static void scrub_reaches_every_disk(void **state)
{
    struct kit *kit = *state;

    kit->directory_count = 2;
    kit_restart(kit);
    kit_get(kit, &(struct file){"a", .length = MiB(2)});
    kit_get(kit, &(struct file){"b", .length = MiB(2)});
    kit_close(kit);
    for (int i = 0; i < 2; i++)
        flip_byte(kit_disk_usage(kit->directories[i]).newest, MiB(2) - 1);
    kit->tuning.scrub_bytes_per_second = GiB(1);
    kit_open(kit);
    kit_await(kit, store_stats(kit->store).blocks_damaged == 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        KIT_TEST(altered_rows_never_pass_one_file_for_another),
        KIT_TEST(flipped_bytes_in_the_index_cost_at_most_the_cache),
        KIT_TEST(index_deleted_at_run_time_is_written_again),
        KIT_TEST(directory_deleted_at_run_time_is_made_again),
        KIT_TEST(corrupt_index_costs_only_its_own_disk),
        KIT_TEST(scrub_reaches_every_disk),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
