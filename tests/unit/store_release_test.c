/* A full cache under `auto`, and the large new files that everyone wants. */
#include <stdio.h>

#include "policies/eviction/segments.h"
#include "store/private.h"
#include "tests/unit/store_kit.h"

static void use_auto(struct kit *kit, uint64_t capacity_bytes)
{
    kit->tuning.policy = "auto";
    kit_resize(kit, capacity_bytes);
}

static void fill_with_favourites(struct kit *kit, uint64_t capacity_bytes, size_t count)
{
    char key[24];

    use_auto(kit, capacity_bytes);
    for (size_t i = 0; i < 4 * count; i++) {
        snprintf(key, sizeof key, "%zu", i % count);
        kit_get(kit, &(struct file){key, .length = capacity_bytes / count});
    }
}

static void second_client_of_a_refused_file_has_it_stored(void **state)
{
    struct kit *kit = *state;
    struct file game = {"game", .length = MiB(20)};
    struct client first = {&game, .origin_stops_at = MiB(16)}, others[4];

    fill_with_favourites(kit, MiB(24), 4);
    client_start(kit, &first);
    assert_int_equal(blob_fate(first.record->blob), BLOB_NOT_ADMITTED);
    kit_await(kit, first.offset == MiB(16));
    for (size_t i = 0; i < ARRAY_LENGTH(others); i++) {
        others[i] = (struct client){.file = &game};
        client_start(kit, &others[i]);
        kit_await(kit, others[i].offset >= MiB(16));
    }
    client_resume(&first);
    client_finish(&first);
    for (size_t i = 0; i < ARRAY_LENGTH(others); i++)
        client_finish(&others[i]);
    kit_get(kit, &game);
    assert_in_range(game.sent_bytes, game.length, 2 * game.length);
    kit_restart(kit);
    assert_int_equal(kit_get(kit, &game), 0);
}

static void hot_range_of_a_huge_file_outlasts_its_other_ranges(void **state)
{
    struct kit *kit = *state;
    struct file game = {"game", .length = GiB(100)};

    use_auto(kit, MiB(4));
    for (uint64_t i = 1; i <= 24; i++) {
        assert_int_equal(kit_get_range(kit, &game, GiB(50), GiB(50) + MiB(1)), i > 1 ? 0 : MiB(1));
        kit_get_range(kit, &game, i * GiB(1), i * GiB(1) + MiB(1));
        assert_true(store_stats(kit->store).bytes_stored <= MiB(4));
        if (i == 12)
            kit_restart(kit);
    }
    kit_await(kit, kit_disk_usage(kit->home).bytes <= MiB(4) + BLOCK);
    kit_restart(kit);
    assert_in_range(store_stats(kit->store).bytes_stored, MiB(1), MiB(4));
    assert_int_equal(kit_get_range(kit, &game, GiB(1), GiB(1) + MiB(1)), MiB(1));
    assert_int_equal(store_stats(kit->store).blocks_damaged, 0);
}

static void segment_stays_while_it_is_read_or_its_file_is_pinned(void **state)
{
    struct kit *kit = *state;
    struct file game = {"game", .length = 4 * SEGMENT_BYTES};
    struct client reading = {&game, .end = MiB(1), .is_stalled = true};

    use_auto(kit, MiB(4));
    for (uint64_t i = 0; i < 3; i++)
        kit_get_range(kit, &game, i * SEGMENT_BYTES, i * SEGMENT_BYTES + MiB(1));
    kit_pin(kit, "game", true);
    kit_resize(kit, MiB(1));
    assert_int_equal(store_stats(kit->store).bytes_stored, MiB(3));
    client_start(kit, &reading);
    kit_pin(kit, "game", false);
    assert_int_equal(kit_get_range(kit, &game, 0, BLOCK), 0);
    kit_resize(kit, 1);
    assert_int_equal(store_stats(kit->store).bytes_stored, MiB(1));
    client_resume(&reading);
    client_finish(&reading);
    assert_int_equal(game.sent_bytes, MiB(3));
    kit_await(kit, kit_disk_usage(kit->home).files == 0);
}

static void no_hole_is_made_under_the_process_that_handed_over(void **state)
{
    struct kit *kit = *state, successor;
    struct file game = {"game", .length = 4 * SEGMENT_BYTES};
    struct client reading = {&game, .end = MiB(1), .is_stalled = true};
    struct client elsewhere = {&game, .offset = SEGMENT_BYTES, .end = SEGMENT_BYTES + MiB(1)};

    use_auto(kit, MiB(4));
    kit_get_range(kit, &game, 0, MiB(1));
    client_start(kit, &reading);
    store_hand_over(kit->store);
    successor = *kit;
    list_init(&successor.clients);
    kit_open(&successor);
    client_start(&successor, &elsewhere);
    kit_await(kit, elsewhere.is_done);
    kit_resize(&successor, MiB(1)); /* only the first segment is not held there */
    const struct record *record = kit_find(&successor, &game);
    kit_await(kit, !blob_has(record->blob, 0, 1));
    record_release(&record);
    client_stop(&elsewhere);
    kit_close(&successor);

    uint64_t sent_bytes = game.sent_bytes;
    client_resume(&reading);
    client_finish(&reading);
    assert_int_equal(game.sent_bytes, sent_bytes);
}

static void files_that_slow_readers_keep_count_against_the_budget(void **state)
{
    enum { COUNT = 12 };
    struct kit *kit = *state;
    struct file files[COUNT];
    struct client readers[COUNT];

    kit_resize(kit, MiB(8));
    for (unsigned i = 0; i < COUNT; i++) { /* each edition replaces one that is being read */
        struct store_disk_status disk = {0};

        files[i] = (struct file){"image", .length = MiB(2), .edition = i};
        readers[i] = (struct client){&files[i], .is_stalled = true};
        client_start(kit, &readers[i]);
        kit_get(kit, &files[i]);
        store_describe_disk(kit->store, &(size_t){0}, &disk);
        assert_true(disk.bytes_stored + disk.bytes_passing <= MiB(8) + MiB(4));
    }
    for (size_t i = 0; i < COUNT; i++) {
        client_resume(&readers[i]);
        client_finish(&readers[i]);
    }
    kit_await(kit, kit_get(kit, &files[0]) == 0 && kit_holds(kit, &files[0]));
}

/* With no room on disk and little memory, each has a window that the other could drag along. */
static void reader_that_fetches_for_itself_is_not_robbed_by_one_ahead(void **state)
{
    struct kit *kit = *state;
    struct file image = {"image", .length = MiB(4)}, probe = {"probe", .length = KiB(128)};
    struct client ahead = {&image, .offset = MiB(1) - BLOCK, .origin_stops_at = MiB(1) - BLOCK + 1};
    struct client behind = {&image, .end = KiB(512), .is_stalled = true};

    kit->tuning.min_free_bytes = GiB(1) << 20;
    kit_restart(kit);
    kit_await(kit, kit_get(kit, &probe) && !kit_holds(kit, &probe)); /* the disk is measured */
    kit->store->chunks.bytes_in_use += GiB(1);
    client_start(kit, &ahead);
    kit_await(kit, ahead.offset == ahead.origin_stops_at); /* by which time it has a window */
    client_start(kit, &behind);
    assert_int_equal(blob_read(behind.reader, 0, MiB(1)).kind, PIECE_ABSENT);
    behind.writer = blob_writer_open(behind.record, 0, MiB(1), kit->loop, &behind.write);
    behind.write.run(&behind.write);
    for (int turn = 0; turn < 50; turn++)
        kit_turn(kit);
    kit_await(kit, blob_read(behind.reader, 0, MiB(1)).kind != PIECE_WAIT);
    assert_int_equal(blob_read(behind.reader, 0, MiB(1)).kind, PIECE_MEMORY);
    client_resume(&behind);
    client_finish(&behind);
    kit->store->chunks.bytes_in_use -= GiB(1);
    client_resume(&ahead);
    client_finish(&ahead);
}

static void full_cache_makes_room_for_a_large_file_of_unknown_length(void **state)
{
    struct kit *kit = *state;
    struct file chunked = {"chunked", .length = MiB(7), .is_chunked = true};

    kit_resize(kit, MiB(16));
    for (unsigned i = 0; i < 4; i++)
        kit_get(kit, &(struct file){(const char *[]){"a", "b", "c", "d"}[i], .length = MiB(4)});
    kit_get(kit, &chunked);
    assert_true(kit_holds(kit, &chunked));
    assert_int_equal(store_stats(kit->store).evictions, 2);
}

static const char *first_letter(UNUSED const void *context, const char *key)
{
    return *key == 'g' ? "games" : NULL;
}

static void set_quota(struct kit *kit, uint64_t bytes)
{
    store_set_quotas(kit->store, &(struct store_quota){"games", bytes}, bytes > 0, first_letter,
                     NULL);
}

static void service_at_its_quota_gives_up_its_own_oldest_files(void **state)
{
    struct kit *kit = *state;
    struct file other = {"other", .length = MiB(1)}, giant = {"giant", .length = MiB(3)};
    struct file games[] = {{"g0", .length = MiB(1)},
                           {"g1", .length = MiB(1)},
                           {"g2", .length = MiB(1)},
                           {"g3", .length = MiB(1), .is_chunked = true}};
    struct file huge = {"ghuge", .length = GiB(1)};

    use_auto(kit, MiB(64));
    kit_get(kit, &other);
    for (size_t i = 0; i < 3; i++)
        kit_get(kit, &games[i]);
    kit_restart(kit);
    set_quota(kit, MiB(2));
    kit_await(kit, store_stats(kit->store).objects == 3);
    assert_false(kit_holds(kit, &games[0]));

    kit_get(kit, &games[1]);
    kit_get(kit, &games[3]);
    kit_get(kit, &giant);
    assert_true(kit_holds(kit, &games[1]) && kit_holds(kit, &games[3]));
    for (uint64_t i = 0; i < 4; i++)
        kit_get_range(kit, &huge, i * SEGMENT_BYTES, i * SEGMENT_BYTES + MiB(1));
    assert_int_equal(kit_get_range(kit, &huge, 3 * SEGMENT_BYTES, 3 * SEGMENT_BYTES + MiB(1)), 0);
    assert_int_equal(store_quota_used_bytes(kit->store, "games"), MiB(2));
    assert_int_equal(store_stats(kit->store).bytes_stored, MiB(3));
    assert_true(kit_holds(kit, &other));

    set_quota(kit, 0);
    kit_get(kit, &giant);
    assert_true(kit_holds(kit, &giant));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        KIT_TEST(second_client_of_a_refused_file_has_it_stored),
        KIT_TEST(hot_range_of_a_huge_file_outlasts_its_other_ranges),
        KIT_TEST(segment_stays_while_it_is_read_or_its_file_is_pinned),
        KIT_TEST(no_hole_is_made_under_the_process_that_handed_over),
        KIT_TEST(files_that_slow_readers_keep_count_against_the_budget),
        KIT_TEST(full_cache_makes_room_for_a_large_file_of_unknown_length),
        KIT_TEST(reader_that_fetches_for_itself_is_not_robbed_by_one_ahead),
        KIT_TEST(service_at_its_quota_gives_up_its_own_oldest_files),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
