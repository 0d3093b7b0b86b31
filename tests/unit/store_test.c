/* Names, fills, ranges, restarts and the budget. */
#include <stdio.h>

#include "tests/unit/store_kit.h"

static void file_is_fetched_once_and_survives_a_restart(void **state)
{
    static const uint64_t lengths[] = {0, 1, BLOCK - 1, BLOCK, BLOCK + 1, MiB(17) + 5};
    struct kit *kit = *state;

    for (size_t i = 0; i < ARRAY_LENGTH(lengths); i++) {
        struct file iso = {"disk.iso", .length = lengths[i], .edition = (unsigned)i};

        assert_int_equal(kit_get(kit, &iso), iso.length);
        assert_int_equal(kit_get(kit, &iso), 0);
        kit_restart(kit);
        assert_true(kit_holds(kit, &iso));
        assert_int_equal(kit_get(kit, &iso), 0);
        assert_int_equal(store_stats(kit->store).objects, 1);
    }
    assert_int_equal(kit_disk_usage(kit->home).files, 1);
}

static void closed_file_is_found_only_by_a_query_that_may_block(void **state)
{
    struct kit *kit = *state;
    struct file iso = {"disk.iso", .length = BLOCK};
    const struct record *record;

    kit_get(kit, &iso);
    kit_restart(kit);
    assert_int_equal(store_find(kit->store, &(struct store_query){.key = "other"}, &record),
                     STORE_NO_KEY);
    assert_int_equal(store_find(kit->store, &(struct store_query){.key = iso.key}, &record),
                     STORE_WOULD_BLOCK);
    assert_true(kit_holds(kit, &iso));
    assert_int_equal(store_find(kit->store, &(struct store_query){.key = iso.key}, &record),
                     STORE_FOUND);
    record_release(&record);
}

static void ranges_cost_their_blocks_and_the_rest_fills_the_gaps(void **state)
{
    struct kit *kit = *state;
    struct file game = {"game.pak", .length = MiB(4) + 7};

    assert_int_equal(kit_get_range(kit, &game, BLOCK + 5, BLOCK + 6), BLOCK);
    assert_int_equal(kit_get_range(kit, &game, MiB(2) - 1, MiB(2) + 1), 2 * BLOCK);
    assert_int_equal(kit_get_range(kit, &game, MiB(4) + 1, MiB(4) + 7), 7);
    kit_restart(kit);
    assert_int_equal(store_stats(kit->store).bytes_stored, 3 * BLOCK + 7);
    kit_get(kit, &game);
    assert_int_equal(game.sent_bytes, game.length);
}

static void range_far_into_a_file_larger_than_the_cache_is_kept(void **state)
{
    struct kit *kit = *state;
    struct file game = {"game.pak", .length = GiB(100)};

    assert_int_equal(kit_get_range(kit, &game, GiB(50), GiB(50) + MiB(1)), MiB(1));
    kit_restart(kit);
    assert_int_equal(kit_get_range(kit, &game, GiB(50), GiB(50) + MiB(1)), 0);
    assert_int_equal(store_stats(kit->store).bytes_stored, MiB(1));
}

static void crowd_shares_a_fill_from_its_first_byte(void **state)
{
    struct kit *kit = *state;
    struct file iso = {"disk.iso", .length = MiB(3)};
    struct client first = {&iso, .origin_stops_at = 10}, stalled = {&iso, .is_stalled = true};
    struct client crowd[20];

    client_start(kit, &first);
    client_start(kit, &stalled);
    for (size_t i = 0; i < ARRAY_LENGTH(crowd); i++) {
        crowd[i] = (struct client){.file = &iso};
        client_start(kit, &crowd[i]);
        kit_await(kit, crowd[i].offset == 10);
    }
    client_resume(&first);
    for (size_t i = 0; i < ARRAY_LENGTH(crowd); i++)
        client_finish(&crowd[i]);
    client_finish(&first);
    client_resume(&stalled);
    client_finish(&stalled);
    assert_int_equal(iso.sent_bytes, iso.length);
}

static void reader_far_ahead_starts_a_fill_of_its_own(void **state)
{
    struct kit *kit = *state;
    struct file iso = {"disk.iso", .length = MiB(8)};
    struct client slow = {&iso, .origin_stops_at = BLOCK};

    client_start(kit, &slow);
    assert_int_equal(kit_get_range(kit, &iso, MiB(6), MiB(7)), MiB(1));
    client_resume(&slow);
    client_finish(&slow);
    assert_int_equal(iso.sent_bytes, iso.length);
}

static void broken_fill_keeps_its_blocks_only_under_a_version(void **state)
{
    struct kit *kit = *state;
    struct file files[] = {{"tagged", .length = MiB(1)},
                           {"untagged", .length = MiB(1), .has_no_version = true},
                           {"chunked", .length = MiB(1), .is_chunked = true}};

    for (size_t i = 0; i < ARRAY_LENGTH(files); i++) {
        struct client client = {&files[i], .origin_stops_at = KiB(512) + 9, .origin_breaks = true};

        client_start(kit, &client);
        kit_await(kit, client.is_done);
        assert_true(client.is_cut_off);
        client_stop(&client);
        kit_restart(kit);
        assert_int_equal(kit_get(kit, &files[i]), i ? MiB(1) : KiB(512));
        kit_restart(kit);
        assert_int_equal(kit_get(kit, &files[i]), 0);
    }
}

static void short_body_of_unknown_length_never_touches_the_disk(void **state)
{
    struct kit *kit = *state;
    struct file page = {"page", .length = KiB(99), .is_chunked = true};

    kit_get(kit, &page);
    assert_int_equal(kit_get(kit, &page), page.length);
    assert_int_equal(kit_disk_usage(kit->home).files, 0);
}

static void new_version_leaves_the_old_one_to_its_readers(void **state)
{
    struct kit *kit = *state;
    struct file old = {"disk.iso", .length = MiB(1)};
    struct file new = {"disk.iso", .length = MiB(1), .edition = 1};
    struct client slow = {&old, .is_stalled = true};

    kit_get(kit, &old);
    client_start(kit, &slow);
    assert_int_equal(kit_get(kit, &new), MiB(1));
    client_resume(&slow);
    client_finish(&slow);
    assert_int_equal(old.sent_bytes, MiB(1));
    kit_await(kit, kit_disk_usage(kit->home).files == 1);
}

static void variants_are_apart_and_go_together(void **state)
{
    struct kit *kit = *state;
    struct file plain = {"index", .length = BLOCK}, packed = {"index", "gzip", BLOCK, .edition = 1};

    kit_get(kit, &plain);
    kit_get(kit, &packed);
    kit_restart(kit);
    assert_int_equal(kit_get(kit, &plain) + kit_get(kit, &packed), 0);
    assert_int_equal(store_remove(kit->store, "index"), 2);
    kit_restart(kit);
    assert_null(kit_find(kit, &plain));
    assert_int_equal(kit_disk_usage(kit->home).files, 0);
}

static void amended_metadata_is_saved_but_revives_nothing(void **state)
{
    struct kit *kit = *state;
    struct file iso = {"disk.iso", .length = BLOCK};

    kit_get(kit, &iso);
    const struct record *record = kit_find(kit, &iso), *amended = store_amend(record, "new", 4);
    record_release(&record);
    record_release(&amended);
    kit_restart(kit);
    record = kit_find(kit, &iso);
    assert_string_equal(record->meta, "new");
    store_forget(record);
    amended = store_amend(record, "late", 5);
    record_release(&record);
    record_release(&amended);
    assert_null(kit_find(kit, &iso));
}

static void eviction_order_survives_a_restart(void **state)
{
    struct kit *kit = *state;
    struct file a = {"a", .length = MiB(1)}, b = {"b", .length = MiB(1)};
    struct file c = {"c", .length = MiB(1)};

    kit_resize(kit, MiB(2));
    kit_get(kit, &a);
    kit_get(kit, &b);
    kit_get(kit, &a);
    kit_restart(kit);
    kit_get(kit, &c);
    assert_true(kit_holds(kit, &a) && kit_holds(kit, &c));
    assert_null(kit_find(kit, &b));
    assert_int_equal(store_stats(kit->store).evictions, 1);
    kit_await(kit, kit_disk_usage(kit->home).bytes == MiB(2));
}

static void budget_holds_under_concurrent_fills(void **state)
{
    enum { COUNT = 12 };
    struct kit *kit = *state;
    char keys[COUNT][16];
    struct file files[COUNT];
    struct client clients[COUNT];

    kit_resize(kit, MiB(4));
    for (int i = 0; i < COUNT; i++) {
        snprintf(keys[i], sizeof keys[i], "%d", i);
        files[i] = (struct file){keys[i], .length = MiB(1), .edition = i, .is_chunked = i % 3 == 2};
        clients[i] = (struct client){&files[i], .origin_stops_at = MiB(1) - 1};
        client_start(kit, &clients[i]);
    }
    for (int i = 0; i < COUNT; i++) {
        kit_await(kit, clients[i].offset == MiB(1) - 1);
        assert_in_range(kit_disk_usage(kit->home).bytes, 1, MiB(4));
    }
    for (int i = 0; i < COUNT; i++) {
        client_resume(&clients[i]);
        client_finish(&clients[i]);
        assert_int_equal(files[i].sent_bytes, MiB(1));
        /* A victim that is being committed is deleted a moment later. */
        kit_await(kit, kit_disk_usage(kit->home).bytes <= MiB(4));
        assert_true(kit_disk_usage(kit->home).bytes > 0);
        assert_in_range(store_stats(kit->store).bytes_stored, 1, MiB(4));
    }
}

static void oversize_file_is_shared_and_flushes_nothing(void **state)
{
    struct kit *kit = *state;
    struct file resident = {"resident", .length = MiB(1)};

    kit_resize(kit, MiB(2));
    kit_get(kit, &resident);
    for (int is_chunked = 0; is_chunked < 2; is_chunked++) {
        struct file giant = {"giant", .length = MiB(5), .is_chunked = is_chunked};
        struct client first = {&giant, .origin_stops_at = 1}, second = {.file = &giant};

        client_start(kit, &first);
        client_start(kit, &second);
        client_resume(&first);
        client_finish(&first);
        assert_int_equal(blob_fate(second.record->blob), BLOB_TOO_LARGE);
        client_finish(&second);
        assert_int_equal(giant.sent_bytes, giant.length);
        assert_true(kit_holds(kit, &resident));
        assert_int_equal(kit_disk_usage(kit->home).bytes, MiB(1));
        kit_restart(kit);
        assert_null(kit_find(kit, &giant));
    }
}

static void with_no_room_on_disk_readers_share_a_window_in_memory(void **state)
{
    struct kit *kit = *state;
    struct file iso = {"disk.iso", .length = MiB(20), .has_no_version = true};
    struct client first = {&iso, .origin_stops_at = 1}, second = {.file = &iso};

    kit->tuning.min_free_bytes = GiB(1) << 20;
    kit_restart(kit);
    client_start(kit, &first);
    client_start(kit, &second);
    client_resume(&first);
    client_finish(&first);
    client_finish(&second);
    assert_int_equal(iso.sent_bytes, iso.length);
    assert_int_equal(kit_disk_usage(kit->home).files, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        KIT_TEST(file_is_fetched_once_and_survives_a_restart),
        KIT_TEST(closed_file_is_found_only_by_a_query_that_may_block),
        KIT_TEST(ranges_cost_their_blocks_and_the_rest_fills_the_gaps),
        KIT_TEST(range_far_into_a_file_larger_than_the_cache_is_kept),
        KIT_TEST(crowd_shares_a_fill_from_its_first_byte),
        KIT_TEST(reader_far_ahead_starts_a_fill_of_its_own),
        KIT_TEST(broken_fill_keeps_its_blocks_only_under_a_version),
        KIT_TEST(short_body_of_unknown_length_never_touches_the_disk),
        KIT_TEST(new_version_leaves_the_old_one_to_its_readers),
        KIT_TEST(variants_are_apart_and_go_together),
        KIT_TEST(amended_metadata_is_saved_but_revives_nothing),
        KIT_TEST(eviction_order_survives_a_restart),
        KIT_TEST(budget_holds_under_concurrent_fills),
        KIT_TEST(oversize_file_is_shared_and_flushes_nothing),
        KIT_TEST(with_no_room_on_disk_readers_share_a_window_in_memory),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
