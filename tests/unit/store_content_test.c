/* Files with equal bytes, and files that only seem to have them. */
#include <openssl/sha.h>
#include <stdio.h>

#include "base/alloc.h"
#include "store/content.h"
#include "store/manage.h"
#include "tests/unit/store_kit.h"

enum { LENGTH = MiB(1) + 5 };

static void expect_stored(struct kit *kit, size_t files)
{
    kit_await_merges(kit);
    assert_int_equal(store_stats(kit->store).bytes_stored, files * LENGTH);
    assert_int_equal(kit_disk_usage(kit->home).files, files);
}

static void equal_files_count_once_and_go_one_by_one(void **state)
{
    struct kit *kit = *state;
    struct file files[] = {{"a", .length = LENGTH},
                           {"b", .length = LENGTH, .original = "a", .is_chunked = true},
                           {"c", .length = LENGTH, .original = "a", .has_no_version = true},
                           {"d", .length = LENGTH, .original = "a"}};

    kit->directory_count = 2;
    kit_restart(kit);
    kit_get_range(kit, &files[3], BLOCK, MiB(1));
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++)
        kit_get(kit, &files[i]);
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++) {
        expect_stored(kit, 1);
        kit_restart(kit);
        for (size_t j = 0; j < ARRAY_LENGTH(files); j++)
            assert_int_equal(kit_holds(kit, &files[j]), j >= i);
        assert_int_equal(kit_get(kit, &files[i]), 0);
        store_remove(kit->store, files[i].key);
    }
    expect_stored(kit, 0);
}

static void merge_carries_readers_pins_and_later_changes_over(void **state)
{
    struct kit *kit = *state;
    struct file a = {"a", .length = LENGTH}, b = {"b", .length = LENGTH, .original = "a"};
    struct client slow = {&b, .is_stalled = true};

    kit_pin(kit, "b", true);
    kit_get(kit, &a);
    client_start(kit, &slow);
    kit_await(kit, store_stats(kit->store).merges);
    assert_true(record_describe(slow.record).is_kept);
    store_resize(kit->store, 0);
    expect_stored(kit, 1);

    const struct record *amended = store_amend(slow.record, "new", 4), *found = kit_find(kit, &b);
    assert_string_equal(found->meta, "new");
    store_forget(amended);
    assert_false(kit_holds(kit, &b));
    record_release(&amended);
    record_release(&found);
    client_resume(&slow);
    client_finish(&slow);
}

static void forged_fingerprint_merges_nothing(void **state)
{
    struct kit *kit = *state;
    struct file a = {"a", .length = LENGTH};
    struct file forgery = {"forgery", .length = LENGTH, .original = "a", .odd_offset = LENGTH - 1};
    struct file b = {"b", .length = LENGTH, .original = "a"};

    kit_get(kit, &a);
    kit_get(kit, &forgery);
    kit_close(kit);
    kit_sql(kit, "UPDATE blobs SET fingerprint = (SELECT fingerprint FROM blobs ORDER BY id)");
    kit_open(kit);
    kit_get(kit, &b);
    expect_stored(kit, 2);
    assert_int_equal(kit_get(kit, &a) + kit_get(kit, &b) + kit_get(kit, &forgery), 0);
}

static void one_origin_never_repairs_the_file_of_another(void **state)
{
    struct kit *kit = *state;
    struct file honest = {"honest", .length = LENGTH};
    struct file turncoat = {"turncoat", .length = LENGTH, .original = "honest"};
    struct client slow = {&honest, .is_stalled = true};

    kit_get(kit, &honest);
    kit_get(kit, &turncoat);
    expect_stored(kit, 1);
    kit_restart(kit);
    client_start(kit, &slow);
    flip_byte(kit_disk_usage(kit->home).newest, BLOCK);
    turncoat.odd_offset = BLOCK + 7;
    assert_int_equal(kit_get(kit, &turncoat), BLOCK);

    client_resume(&slow);
    assert_true(slow.is_cut_off);
    client_stop(&slow);
    kit_restart(kit);
    assert_int_equal(kit_get(kit, &honest), LENGTH);
    assert_int_equal(kit_get(kit, &turncoat), 0);
}

static void names_past_the_limit_get_another_blob(void **state)
{
    enum { COUNT = 10 };
    struct kit *kit = *state;
    char key[16];
    struct file file = {key, .length = KiB(16), .original = "a"};

    for (int i = 0; i < 2 * COUNT; i++) {
        snprintf(key, sizeof key, "%d", i % COUNT);
        assert_int_equal(kit_get(kit, &file), i < COUNT ? file.length : 0);
        kit_await_merges(kit);
    }
    assert_int_equal(store_stats(kit->store).objects, 3);
}

static void digest_of(const struct file *file, unsigned char digest[STORE_DIGEST_BYTES])
{
    unsigned char *data = xmalloc(file->length);

    file_bytes(file, 0, data, file->length);
    SHA256(data, file->length, digest);
    free(data);
}

static bool has_duplicate(struct kit *kit, const struct file *file)
{
    unsigned char digest[STORE_DIGEST_BYTES];

    digest_of(file, digest);
    const struct record *original = store_find_duplicate(kit->store, file->length, digest);
    bool is_found = original;
    record_release(&original);
    return is_found;
}

static void only_a_complete_public_file_is_a_duplicate(void **state)
{
    struct kit *kit = *state;
    struct file whole = {"whole", .length = LENGTH}, part = {"part", .length = LENGTH};
    struct file secret = {"secret", .length = LENGTH, .is_private = true};

    kit_get_range(kit, &part, 0, MiB(1));
    kit_get(kit, &secret);
    kit_get(kit, &whole);
    for (int run = 0; run < 2; run++) {
        assert_true(has_duplicate(kit, &whole));
        assert_false(has_duplicate(kit, &part) || has_duplicate(kit, &secret));
        kit_restart(kit);
    }
}

static void duplicate_is_adopted_unless_it_was_damaged(void **state)
{
    struct kit *kit = *state;
    struct file a = {"a", .length = LENGTH}, b = {"b", .length = LENGTH, .original = "a"};
    struct store_offer offer = {"b", .meta = &b.edition, .meta_bytes = sizeof b.edition,
                                .length = LENGTH};
    unsigned char digest[STORE_DIGEST_BYTES];
    char got[100], expected[100];

    kit_get(kit, &a);
    digest_of(&a, digest);
    const struct record *original = store_find_duplicate(kit->store, LENGTH, digest);
    const struct record *adopted = store_adopt(original, digest, &offer);
    record_release(&adopted);
    assert_int_equal(kit_get(kit, &b), 0);
    expect_stored(kit, 1);

    file_bytes(&a, BLOCK - 50, expected, sizeof expected);
    assert_true(record_copy(original, BLOCK - 50, got, sizeof got));
    assert_memory_equal(got, expected, sizeof got);
    assert_false(record_copy(original, LENGTH - 50, got, sizeof got));
    flip_byte(kit_disk_usage(kit->home).newest, BLOCK);
    assert_false(record_copy(original, BLOCK - 50, got, sizeof got));
    a.odd_offset = BLOCK;
    kit_get(kit, &a);
    assert_null(store_adopt(original, digest, &offer));
    record_release(&original);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        KIT_TEST(equal_files_count_once_and_go_one_by_one),
        KIT_TEST(merge_carries_readers_pins_and_later_changes_over),
        KIT_TEST(forged_fingerprint_merges_nothing),
        KIT_TEST(one_origin_never_repairs_the_file_of_another),
        KIT_TEST(names_past_the_limit_get_another_blob),
        KIT_TEST(only_a_complete_public_file_is_a_duplicate),
        KIT_TEST(duplicate_is_adopted_unless_it_was_damaged),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
