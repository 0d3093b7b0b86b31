/* Calls that fail, processes that are killed, and power that is cut. */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "store/manage.h"
#include "store/private.h"
#include "tests/unit/store_kit.h"
#include "tests/unit/store_tap.h"

static struct file files[] = {
    {"old", .length = BLOCK + 1},
    {"half", .length = 2 * BLOCK},
    {"chunked", .length = KiB(101), .is_chunked = true, .has_no_version = true},
    {"original", .length = BLOCK + 1, .original = "old"},
};

/* The store caches again, and its books agree with the disk. */
static void expect_recovery(struct kit *kit)
{
    char aside[128];

    store_remove(kit->store, "doomed");
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++) {
        kit_get_or_retry(kit, &files[i]);
        assert_int_equal(kit_get(kit, &files[i]), 0);
    }
    kit_sweep(kit);
    kit_await(kit, kit_disk_usage(kit->directories[0]).files == store_stats(kit->store).objects);
    assert_int_equal(store_stats(kit->store).disk_errors, 0);
    kit_close(kit);
    snprintf(aside, sizeof aside, "%s/index.db.corrupt", kit->directories[0]);
    assert_int_equal(access(aside, F_OK), -1);
}

static void fail_each_call_in_turn(struct kit *kit, long count, int code)
{
    struct error err;
    long skip = 0;

    kit_get(kit, &files[0]);
    kit_get_range(kit, &files[1], 0, BLOCK);
    kit_get(kit, &(struct file){"doomed", .length = BLOCK});
    kit_close(kit);
    rename(kit->directories[0], kit->directories[1]);
    for (bool has_failed = true; has_failed; skip++) {
        copy_tree(kit->directories[1], kit->directories[0]);
        tap_fail(skip, count, code);
        if ((kit->store = kit_try_open(kit, &err))) {
            store_remove(kit->store, "doomed");
            for (size_t i = 0; i < ARRAY_LENGTH(files); i++)
                kit_get_or_retry(kit, &files[i]);
            kit_close(kit);
        }
        has_failed = tap_heal();
        kit_open(kit);
        expect_recovery(kit);
        remove_tree(kit->directories[0]);
    }
    assert_true(skip > 50);
}

static void any_one_call_may_fail(void **state)
{
    fail_each_call_in_turn(*state, 1, ENOSPC);
}

static void the_disk_may_die_at_any_call(void **state)
{
    fail_each_call_in_turn(*state, LONG_MAX, EIO);
}

static void caching_resumes_when_the_disk_does(void **state)
{
    struct kit *kit = *state;

    kit_get(kit, &files[0]);
    kit_await_commit(kit);
    tap_fail(0, LONG_MAX, EROFS);
    kit_get(kit, &files[1]);
    kit_pin(kit, "half", true);
    assert_true(tap_heal());
    kit_await(kit, kit_get(kit, &files[1]) == 0 && kit_holds(kit, &files[1]));
    kit_restart(kit);
    assert_true(kit_holds(kit, &files[0]) && kit_holds(kit, &files[1]));
    assert_true(store_is_pinned(kit->store, "half"));
}

/* After how many changes each thing was committed. */
struct history {
    size_t stored[ARRAY_LENGTH(files)], purged, pinned;
};

static bool is_doomed(const struct store_item *item, UNUSED void *context)
{
    return strcmp(item->name.key, "doomed") == 0;
}

static struct history record_history(struct kit *kit)
{
    struct history history;
    struct error err;
    size_t removed;

    kit_close(kit);
    remove_tree(kit->directories[0]);
    tap_record(kit->directories[0]);
    kit_open(kit);
    kit_get(kit, &(struct file){"doomed", .length = BLOCK});
    kit_get(kit, &(struct file){"old", .length = BLOCK + 1, .edition = 1});
    kit_get_range(kit, &files[1], BLOCK, 2 * BLOCK);
    kit_restart(kit);
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++) {
        kit_get(kit, &files[i]);
        kit_await_commit(kit);
        history.stored[i] = tap_changes();
    }
    kit_await_merges(kit);
    store_remove_if(kit->store, is_doomed, NULL, &removed, &err);
    history.purged = tap_changes();
    kit_pin(kit, "old", true);
    history.pinned = tap_changes();
    kit_close(kit);
    tap_stop();
    return history;
}

static void crash_at_many_moments(struct kit *kit, struct random *power_cut)
{
    struct history history = record_history(kit);
    struct random random = {1};

    for (size_t at = tap_changes(), step; at > 0; at -= MIN(at, step)) {
        step = 1 + random_below(&random, 8);
        remove_tree(kit->directories[0]);
        tap_rebuild(at, power_cut);
        kit_open(kit);
        for (size_t i = 0; i < ARRAY_LENGTH(files); i++)
            if (!power_cut && at >= history.stored[i])
                assert_int_equal(kit_get(kit, &files[i]), 0);
        if (at >= history.purged)
            assert_null(kit_find(kit, &(struct file){.key = "doomed"}));
        if (at >= history.pinned)
            assert_true(store_is_pinned(kit->store, "old"));
        expect_recovery(kit);
    }
    tap_forget();
}

static void kill_loses_no_finished_file(void **state)
{
    crash_at_many_moments(*state, NULL);
}

static void power_cut_yields_no_wrong_byte(void **state)
{
    crash_at_many_moments(*state, &(struct random){kit_seed()});
}

static enum writer_appetite write_a_block(struct client *client)
{
    char block[BLOCK];

    file_bytes(client->file, blob_writer_position(client->writer), block, sizeof block);
    return blob_write(client->writer, block, sizeof block);
}

/* A source that was told to pause still delivers what it has read. */
static void paused_writer_is_woken_when_others_free_memory(void **state)
{
    struct kit *kit = *state;
    struct file file = {"slow disk", .length = MiB(1)};
    struct client client = {&file, .origin_stops_at = BLOCK};

    tap_hold_writes(true);
    client_start(kit, &client);
    kit->store->chunks.bytes_in_use += GiB(1);
    enum writer_appetite while_scarce = write_a_block(&client);
    kit->store->chunks.bytes_in_use -= GiB(1);
    enum writer_appetite afterwards = write_a_block(&client);
    tap_hold_writes(false);

    assert_int_equal(while_scarce, WRITER_FULL);
    assert_int_equal(afterwards, WRITER_HUNGRY);
    client.origin_stops_at = 0;
    client_finish(&client);
    assert_true(kit_holds(kit, &file));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        KIT_TEST(any_one_call_may_fail),
        KIT_TEST(the_disk_may_die_at_any_call),
        KIT_TEST(caching_resumes_when_the_disk_does),
        KIT_TEST(paused_writer_is_woken_when_others_free_memory),
        KIT_TEST(kill_loses_no_finished_file),
        KIT_TEST(power_cut_yields_no_wrong_byte),
    };

    tap_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
