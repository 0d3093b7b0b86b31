/* Random histories. Every client checks its bytes against the edition that it asked for, and must
 * come to an end. LFCACHE_SEED picks other histories. */
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/random.h"
#include "store/tasks/tasks.h"
#include "tests/unit/store_kit.h"

enum { FILES = 9, CLIENTS = 6, STEPS = 250, HISTORIES = 6 };

struct model {
    struct kit *kit;
    struct random random;
    struct file files[FILES];
    struct {
        struct client client;
        struct file file; /* as it was when the client came */
        bool is_busy;
    } seats[CLIENTS];
};

static const char *const keys[FILES] = {"0", "1", "2", "3", "4", "5", "6", "7", "8"};

static uint64_t below(struct model *model, uint64_t limit)
{
    return random_below(&model->random, limit);
}

static bool is_huge(const struct file *file)
{
    return file->length > SEGMENT_BYTES;
}

static void publish_edition(struct model *model, size_t index)
{
    struct file *file = &model->files[index];
    bool is_duplicate = index < 3;

    *file = (struct file){keys[index],
                          .length = is_duplicate ? KiB(300)
                                                 : 1 + below(model, index == 3 ? MiB(5) : MiB(1)),
                          .edition = file->edition + 1,
                          .original = is_duplicate ? "original" : NULL,
                          .is_chunked = below(model, 6) == 0,
                          .has_no_version = below(model, 6) == 0};
    if (FILES - index <= 2)
        *file = (struct file){file->key, .length = GiB(1), .edition = file->edition};
}

static void seat_client(struct model *model, size_t seat)
{
    struct file *file = &model->seats[seat].file;
    struct client *client = &model->seats[seat].client;

    *file = model->files[below(model, FILES)];
    *client = (struct client){file, .is_stalled = below(model, 5) == 0,
                              .is_speculative = below(model, 10) == 0};
    if (!file->is_chunked && below(model, 2)) {
        client->offset = below(model, file->length);
        client->end = client->offset + 1 + below(model, file->length - client->offset);
    }
    if (is_huge(file)) { /* within reach of a few segments' borders */
        client->offset = (1 + below(model, 6)) * SEGMENT_BYTES - below(model, KiB(600));
        client->end = client->offset + 1 + below(model, KiB(700));
    }
    if (below(model, 3) == 0) {
        client->origin_stops_at =
            is_huge(file) ? client->offset + below(model, KiB(700)) : below(model, file->length);
        client->origin_breaks = below(model, 2);
    }
    model->seats[seat].is_busy = true;
    client_start(model->kit, client);
}

static void unseat_client(struct model *model, size_t seat)
{
    struct client *client = &model->seats[seat].client;

    if (client->is_done && !client->is_cut_off)
        assert_int_equal(client->offset, MIN(client->end, client->file->length));
    client_stop(client);
    model->seats[seat].is_busy = false;
}

static bool have_all_ended(struct model *model)
{
    bool have_ended = true;

    for (size_t seat = 0; seat < CLIENTS; seat++) {
        if (model->seats[seat].is_busy && model->seats[seat].client.is_done)
            unseat_client(model, seat);
        have_ended &= !model->seats[seat].is_busy;
    }
    return have_ended;
}

static bool are_disks_well(const struct store *store)
{
    store_for_each_disk(disk, store)
        if (disk->reads.is_stalled || disk->writes.is_stalled)
            return false;
    return true;
}

static void drain(struct model *model)
{
    for (size_t seat = 0; seat < CLIENTS; seat++)
        if (model->seats[seat].is_busy)
            client_resume(&model->seats[seat].client);
    kit_await(model->kit, have_all_ended(model) && are_disks_well(model->kit->store));
}

/* While the store is at rest, since what is altered as it is being sent cannot be caught. */
static void damage_a_file(struct model *model)
{
    drain(model);
    kit_await_merges(model->kit);

    struct disk_usage usage = kit_disk_usage(model->kit->home);
    int fd = open(usage.newest, O_WRONLY | O_CLOEXEC);
    uint64_t offset = below(model, KiB(300)), kind = below(model, 3);

    if (fd < 0)
        return;
    await_later_file_time(fd);
    if (kind == 0)
        assert_int_equal(pwrite(fd, "damage", 6, (off_t)offset), 6);
    else if (kind == 1)
        assert_int_equal(ftruncate(fd, (off_t)offset), 0);
    else
        unlink(usage.newest);
    close(fd);
}

static void retune(struct model *model)
{
    static const char *const policies[] = {"auto", "auto",    "auto",   "lru",
                                           "gdsf", "s3-fifo", "static", "both"};

    model->kit->tuning.policy = policies[below(model, ARRAY_LENGTH(policies))];
    model->kit->tuning.min_free_bytes = below(model, 8) ? 0 : GiB(1) << 20;
    kit_resize(model->kit, MiB(1) + below(model, MiB(7)));
}

/* As the monitor would find it, which then takes the disk back when it sees no cause. */
static void change_health(struct model *model)
{
    struct disk *disk = model->kit->store->disks[below(model, 2)];

    (below(model, 2) ? &disk->reads : &disk->writes)->is_stalled = true;
    monitor_apply_health(disk);
}

static void hand_over_and_back(struct model *model)
{
    struct error err;

    store_hand_over(model->kit->store);
    kit_turn(model->kit);
    assert_int_equal(store_take_back(model->kit->store, &err), 0);
}

static void take_step(struct model *model)
{
    size_t seat = below(model, CLIENTS), index = below(model, FILES), roll = below(model, 100);

    have_all_ended(model);
    if (roll < 65 && !model->seats[seat].is_busy) {
        seat_client(model, seat);
    } else if (roll < 40) {
        client_resume(&model->seats[seat].client);
    } else if (roll < 65) {
        unseat_client(model, seat);
    } else if (roll < 81) {
        kit_turn(model->kit);
    } else if (roll < 84) {
        change_health(model);
    } else if (roll < 85) {
        hand_over_and_back(model);
    } else if (roll < 89) {
        publish_edition(model, index);
    } else if (roll < 92) {
        store_remove(model->kit->store, keys[index]);
    } else if (roll < 94) {
        store_demote(model->kit->store, store_key_hash(keys[index]), POLICY_NEXT_VICTIM);
    } else if (roll < 97) {
        retune(model);
    } else if (roll < 99) {
        damage_a_file(model);
    } else {
        drain(model);
        kit_restart(model->kit);
    }
}

static void expect_order(struct model *model)
{
    struct kit *kit = model->kit;
    struct store_verification verification;
    struct error err;

    drain(model);
    kit_restart(kit);
    assert_int_equal(store_verify(kit->store, &verification, NULL, NULL, &err), 0);
    kit_await_merges(kit);
    assert_true(store_stats(kit->store).bytes_stored <= kit->tuning.capacity_bytes);
    assert_int_equal(kit_disk_usage(kit->home).files, store_stats(kit->store).objects);
    for (size_t i = 0; i < FILES; i++) {
        kit_get_range(kit, &model->files[i], 0, is_huge(&model->files[i]) ? BLOCK : 0);
        store_remove(kit->store, keys[i]);
    }
    kit_await(kit, kit_disk_usage(kit->home).files == 0);
    assert_int_equal(store_stats(kit->store).bytes_stored, 0);
}

static void random_histories_keep_bytes_and_books_right(void **state)
{
    struct kit *kit = *state;

    kit->directory_count = 2;
    kit_restart(kit);
    for (uint64_t history = 0; history < HISTORIES; history++) {
        struct model model = {.kit = kit, .random = {kit_seed() * HISTORIES + history}};

        for (size_t i = 0; i < FILES; i++)
            publish_edition(&model, i);
        retune(&model);
        for (int step = 0; step < STEPS; step++)
            take_step(&model);
        expect_order(&model);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {KIT_TEST(random_histories_keep_bytes_and_books_right)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
