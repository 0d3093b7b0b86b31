/* Several disks: their budgets, their failures, their coming and going, and handing them over. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/io.h"
#include "store/tasks/tasks.h"
#include "tests/unit/store_kit.h"

enum { MAX_FILES = 64, DISK_TIMEOUT_MS = 800 };

static const uint64_t equal_budgets[] = {MiB(32), MiB(32)};
static struct store_io real_io;

/* Calls that reach this directory wait, if they are of a kind that is held. */
enum { WRITES = 1, READS = 2, DELETIONS = 4 };
static const char *held_directory;
static int held_kinds;
static pthread_mutex_t gate_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t gate_changed = PTHREAD_COND_INITIALIZER;

/* It must not poll: a thread that waits only for a processor is no sign of a sick disk. */
static void pass_gate(int fd, int kind)
{
    char link[32], path[256] = "";

    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) < 0)
        return;
    pthread_mutex_lock(&gate_lock);
    while (held_kinds & kind && strstr(path, held_directory))
        pthread_cond_wait(&gate_changed, &gate_lock);
    pthread_mutex_unlock(&gate_lock);
}

static ssize_t gated_write(int fd, const struct iovec *parts, int count, off_t offset)
{
    pass_gate(fd, WRITES);
    return real_io.write(fd, parts, count, offset);
}

static ssize_t gated_read(int fd, const struct iovec *parts, int count, off_t offset, int flags)
{
    if (!(flags & RWF_NOWAIT))
        pass_gate(fd, READS);
    return real_io.read(fd, parts, count, offset, flags);
}

static int gated_open(int directory, const char *path, int flags)
{
    pass_gate(directory, READS);
    return real_io.open(directory, path, flags);
}

static int gated_unlink(int directory, const char *path, int flags)
{
    pass_gate(directory, DELETIONS);
    return real_io.unlink(directory, path, flags);
}

static void hold(const char *directory, int kinds)
{
    pthread_mutex_lock(&gate_lock);
    held_directory = directory;
    held_kinds = kinds;
    pthread_cond_broadcast(&gate_changed);
    pthread_mutex_unlock(&gate_lock);
}

static int tear_down(void **state)
{
    hold(NULL, 0);
    return kit_tear_down(state);
}

static struct file *numbered(size_t number, uint64_t length)
{
    static char keys[MAX_FILES][8];
    static struct file files[MAX_FILES];

    snprintf(keys[number], sizeof keys[number], "%zu", number);
    files[number] = (struct file){keys[number], .length = length};
    return &files[number];
}

static void set_disks(struct kit *kit, size_t count, const uint64_t budgets[])
{
    struct store_disk disks[KIT_MAX_DISKS];
    struct error err;

    for (size_t i = 0; i < count; i++)
        disks[i] = (struct store_disk){kit->directories[i], budgets[i]};
    assert_int_equal(store_set_disks(kit->store, disks, kit->directory_count = count, &err), 0);
    kit_await_commit(kit);
}

static void set_disk_timeout(struct kit *kit, int64_t timeout_ms)
{
    kit->tuning.disk_timeout_ms = timeout_ms;
    store_tune(kit->store, &kit->tuning);
}

static struct store_disk_status status_of(struct kit *kit, size_t number)
{
    struct store_disk_status status = {0};

    assert_true(store_describe_disk(kit->store, &number, &status));
    return status;
}

static void each_disk_keeps_to_its_budget(void **state)
{
    static const uint64_t budgets[] = {MiB(2), MiB(6)};
    struct kit *kit = *state;

    set_disks(kit, 2, budgets);
    for (size_t i = 0; i < 40; i++) {
        struct file *file = numbered(i, (1 + i * 7 % 5) * KiB(256));

        kit_get_range(kit, file, 0, BLOCK);
        kit_get(kit, file);
        assert_true(kit_holds(kit, file));
        for (size_t disk = 0; disk < 2; disk++)
            assert_true(status_of(kit, disk).bytes_stored <= budgets[disk]);
    }
    assert_true(store_stats(kit->store).bytes_stored >= MiB(5));
    set_disks(kit, 2, (const uint64_t[]){MiB(2), MiB(1)});
    kit_await(kit, kit_disk_usage(kit->directories[1]).bytes <= MiB(1));
}

static void misses_pass_a_disk_that_hangs_until_it_is_back(void **state)
{
    struct kit *kit = *state;
    struct file *warm = numbered(0, MiB(1));

    set_disks(kit, 2, equal_budgets);
    kit_get(kit, warm);
    kit_get(kit, numbered(1, MiB(1)));
    set_disk_timeout(kit, DISK_TIMEOUT_MS);
    hold(kit->directories[0], WRITES);
    for (size_t i = 2; i < 6; i++)
        assert_int_equal(kit_get(kit, numbered(i, MiB(5))), MiB(5));
    assert_int_equal(status_of(kit, 0).health, STORE_DISK_SLOW);
    assert_int_equal(status_of(kit, 1).objects, 4);
    assert_int_equal(kit_get(kit, warm), 0);

    hold(NULL, 0);
    kit_await(kit, status_of(kit, 0).health == STORE_DISK_OK);
    kit_get(kit, numbered(6, MiB(1)));
    kit_get(kit, numbered(7, MiB(1)));
    assert_int_equal(status_of(kit, 0).objects, 2);
}

static uint64_t ticks_of(struct lane *lane)
{
    pthread_mutex_lock(&lane->lock);
    uint64_t ticks = lane->ticks;
    pthread_mutex_unlock(&lane->lock);
    return ticks;
}

static void disk_that_pauses_for_less_than_the_timeout_is_waited_for(void **state)
{
    struct kit *kit = *state;
    struct lane *writes = &kit->store->disks[0]->writes;
    struct client client = {.file = numbered(0, MiB(1))};

    set_disk_timeout(kit, 600000);
    hold(kit->directories[0], WRITES);
    client_start(kit, &client);
    uint64_t began = ticks_of(writes);
    kit_await(kit, ticks_of(writes) > began + 2 * DISK_TIMEOUT_MS / LANE_TICK_MS);
    assert_int_equal(status_of(kit, 0).health, STORE_DISK_OK);
    hold(NULL, 0);
    client_finish(&client);
    assert_true(kit_holds(kit, client.file));
}

static void hits_on_a_silent_disk_come_from_the_origin_and_are_not_lost(void **state)
{
    struct kit *kit = *state;
    struct file *open = numbered(0, MiB(9)), *closed = numbered(1, MiB(1));
    struct file *unversioned = numbered(2, MiB(1));
    struct client waiting = {.file = unversioned};

    unversioned->has_no_version = true;
    kit_get(kit, open);
    kit_get(kit, closed);
    kit_get(kit, unversioned);
    kit_restart(kit);
    assert_true(kit_holds(kit, open) && kit_holds(kit, unversioned));
    set_disk_timeout(kit, DISK_TIMEOUT_MS);
    hold(kit->directories[0], READS | WRITES);
    client_start(kit, &waiting);
    assert_int_equal(kit_get(kit, closed), closed->length);
    assert_int_equal(kit_get(kit, open), open->length);
    assert_int_equal(status_of(kit, 0).health, STORE_DISK_SILENT);
    kit_await(kit, waiting.is_cut_off); /* before its first byte, so that it can ask the origin */
    assert_int_equal(waiting.offset, 0);
    client_stop(&waiting);

    hold(NULL, 0);
    kit_await(kit, status_of(kit, 0).health == STORE_DISK_OK);
    assert_int_equal(kit_get(kit, open) + kit_get(kit, closed) + kit_get(kit, unversioned), 0);
}

static void miss_with_room_of_its_own_waits_for_no_deletion(void **state)
{
    struct kit *kit = *state;

    for (size_t i = 0; i < 8; i++)
        kit_get(kit, numbered(i, MiB(1)));
    hold(kit->directories[0], DELETIONS);
    for (size_t i = 0; i < 8; i++)
        store_remove(kit->store, numbered(i, 0)->key);
    kit_get(kit, numbered(8, MiB(1)));
    assert_true(kit_holds(kit, numbered(8, MiB(1))));
    assert_int_equal(kit_disk_usage(kit->home).files, 9);
    hold(NULL, 0);
    kit_await(kit, kit_disk_usage(kit->home).files == 1);
}

static void drained_disk_gives_its_files_to_the_others(void **state)
{
    struct kit *kit = *state;
    struct file *part = numbered(20, MiB(40));
    struct client reading = {numbered(0, MiB(1)), .is_stalled = true};
    struct error err;

    assert_null(store_drain(kit->store, kit->directories[0], &err));
    for (size_t i = 0; i < 8; i++)
        kit_get(kit, numbered(i, MiB(1)));
    kit_get_range(kit, part, MiB(30), MiB(31));
    kit_pin(kit, "1", true);
    kit_restart(kit);
    client_start(kit, &reading);
    set_disks(kit, 2, (const uint64_t[]){0, MiB(6)});
    assert_non_null(store_drain(kit->store, kit->directories[0], &err));
    kit_await(kit, status_of(kit, 0).health == STORE_DISK_DRAINED);
    assert_int_equal(kit_disk_usage(kit->directories[0]).files, 0);
    client_resume(&reading);
    client_finish(&reading);

    kit_close(kit);
    remove_tree(kit->directories[0]);
    kit_open(kit);
    for (size_t i = 0; i < 8; i++) /* the least recently used have made way */
        assert_int_equal(kit_holds(kit, numbered(i, MiB(1))), i < 2 || i > 4);
    assert_int_equal(kit_get(kit, numbered(7, MiB(1))), 0);
    assert_int_equal(kit_get_range(kit, part, MiB(30), MiB(31)), 0);
    assert_true(store_is_pinned(kit->store, "1"));
}

static void disk_that_is_left_out_keeps_its_files_for_its_return(void **state)
{
    struct kit *kit = *state;

    set_disks(kit, 2, equal_budgets);
    for (size_t i = 0; i < 4; i++)
        kit_get(kit, numbered(i, BLOCK));
    set_disks(kit, 1, (const uint64_t[]){0});
    assert_int_equal(store_stats(kit->store).objects, 2);
    set_disks(kit, 2, equal_budgets);
    for (size_t i = 0; i < 4; i++)
        assert_int_equal(kit_get(kit, numbered(i, BLOCK)), 0);
}

static void new_process_has_everything_while_the_old_one_finishes(void **state)
{
    struct kit *kit = *state, successor = *kit;
    struct file *read = numbered(0, MiB(1)), *fetched = numbered(1, MiB(12));
    struct client reading = {read, .is_stalled = true};
    struct client filling = {fetched, .origin_stops_at = MiB(1)};
    struct error err;

    kit_get(kit, read);
    kit_get(kit, numbered(2, MiB(1)));
    client_start(kit, &reading);
    client_start(kit, &filling);
    kit_await(kit, filling.offset == MiB(1));
    assert_null(kit_try_open(&successor, &err));
    store_hand_over(kit->store);

    list_init(&successor.clients);
    kit_open(&successor);
    assert_true(kit_holds(&successor, read));
    assert_int_equal(store_stats(successor.store).bytes_stored, MiB(3));
    store_remove(successor.store, read->key);
    kit_await(kit, kit_disk_usage(kit->home).files == 2);

    client_resume(&reading);
    client_resume(&filling);
    client_finish(&reading);
    client_finish(&filling);
    assert_int_equal(read->sent_bytes + fetched->sent_bytes, read->length + fetched->length);
    assert_int_equal(kit_get(kit, numbered(2, MiB(1))), 0);
    kit_get(kit, numbered(3, MiB(1)));
    store_remove(kit->store, "2");
    kit_close(kit);
    assert_int_equal(kit_disk_usage(kit->home).bytes, MiB(2));
    assert_int_equal(kit_get(&successor, numbered(2, MiB(1))), 0);
    kit_close(&successor);
}

static void cache_is_taken_back_from_a_process_that_failed(void **state)
{
    struct kit *kit = *state, successor = *kit;
    struct error err;

    for (size_t i = 0; i < 3; i++)
        kit_get(kit, numbered(i, BLOCK));
    store_hand_over(kit->store);
    store_remove(kit->store, "0");
    list_init(&successor.clients);
    kit_open(&successor);
    store_remove(successor.store, "1");
    kit_get(&successor, numbered(3, BLOCK));
    assert_int_equal(store_take_back(kit->store, &err), -1);
    assert_int_equal(err.code, EWOULDBLOCK);
    kit_close(&successor);

    assert_int_equal(store_take_back(kit->store, &err), 0);
    assert_null(kit_try_open(&successor, &err));
    for (int run = 0; run < 2; run++) {
        assert_null(kit_find(kit, numbered(0, BLOCK)));
        for (size_t i = 1; i < 5; i++)
            assert_int_equal(kit_get(kit, numbered(i, BLOCK)), !run && i % 3 == 1 ? BLOCK : 0);
        kit_await_commit(kit);
        kit_restart(kit);
    }
    assert_int_equal(kit_disk_usage(kit->home).files, 4);
}

#define DISK_TEST(name) cmocka_unit_test_setup_teardown(name, kit_set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        DISK_TEST(each_disk_keeps_to_its_budget),
        DISK_TEST(misses_pass_a_disk_that_hangs_until_it_is_back),
        DISK_TEST(disk_that_pauses_for_less_than_the_timeout_is_waited_for),
        DISK_TEST(hits_on_a_silent_disk_come_from_the_origin_and_are_not_lost),
        DISK_TEST(miss_with_room_of_its_own_waits_for_no_deletion),
        DISK_TEST(drained_disk_gives_its_files_to_the_others),
        DISK_TEST(disk_that_is_left_out_keeps_its_files_for_its_return),
        DISK_TEST(new_process_has_everything_while_the_old_one_finishes),
        DISK_TEST(cache_is_taken_back_from_a_process_that_failed),
    };

    real_io = store_io;
    store_io.write = gated_write;
    store_io.read = gated_read;
    store_io.open = gated_open;
    store_io.unlink = gated_unlink;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
