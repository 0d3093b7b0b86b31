/* What operators and observers can do with the store. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "base/buffer.h"
#include "store/checksum.h"
#include "store/events.h"
#include "store/manage.h"
#include "tests/unit/store_kit.h"

/* One-letter names. */
#define FILES_A_B_C(bytes)                                                                         \
    struct file a = {"a", .length = (bytes)}, b = {"b", .length = (bytes), .edition = 1},          \
                c = {"c", .length = (bytes), .edition = 2}

struct totals {
    uint64_t names, bytes, hits;
};

static bool add_up(const struct store_item *item, void *context)
{
    struct totals *totals = context;

    totals->names++;
    totals->bytes += item->bytes_present;
    totals->hits += item->hits;
    return true;
}

static struct totals walk(struct kit *kit)
{
    struct totals totals = {0};
    struct error err;

    assert_int_equal(store_walk(kit->store, add_up, &totals, &err), 0);
    return totals;
}

static void walk_visits_open_and_closed_files_once(void **state)
{
    enum { COUNT = 600 };
    struct kit *kit = *state;
    char key[16];
    struct file file = {key, .length = 10};

    kit->directory_count = 2;
    kit_restart(kit);
    for (int i = 0; i < COUNT + 100; i++) {
        if (i == COUNT - 50)
            kit_restart(kit);
        snprintf(key, sizeof key, "%d", i % COUNT);
        file.edition = i % COUNT;
        kit_get(kit, &file);
    }
    for (int run = 0; run < 2; run++) {
        struct totals totals = walk(kit);

        assert_int_equal(totals.names, COUNT);
        assert_int_equal(totals.bytes, 10 * COUNT);
        assert_int_equal(totals.hits, 100);
        kit_restart(kit);
    }
}

static bool is_not_named(const struct store_item *item, void *key)
{
    return strcmp(item->name.key, key) != 0;
}

static void purge_takes_closed_files_and_running_fills(void **state)
{
    struct kit *kit = *state;
    FILES_A_B_C(MiB(1));
    struct client filling = {&c, .origin_stops_at = 10};
    struct error err;
    size_t removed;

    kit_get(kit, &a);
    kit_get(kit, &b);
    kit_restart(kit);
    client_start(kit, &filling);
    assert_int_equal(store_remove_if(kit->store, is_not_named, "b", &removed, &err), 0);
    assert_int_equal(removed, 2);
    client_resume(&filling);
    client_finish(&filling);
    kit_restart(kit);
    assert_int_equal(walk(kit).names, 1);
    assert_true(kit_holds(kit, &b));
    assert_int_equal(kit_disk_usage(kit->home).files, 1);
}

static void pin_outlasts_restarts_policies_and_versions(void **state)
{
    struct kit *kit = *state;
    FILES_A_B_C(MiB(1));
    struct error err;

    kit_resize(kit, MiB(2));
    assert_true(kit_pin(kit, "a", true));
    assert_false(kit_pin(kit, "a", true));
    kit_get(kit, &a);
    for (int step = 0; step < 4; step++) {
        if (step == 1)
            kit_restart(kit);
        if (step == 2)
            assert_int_equal(store_set_policy(kit->store, "fifo", &err), 0);
        a.edition += 5 * (step == 3);
        if (step == 3)
            kit_get(kit, &a);
        kit_get(kit, &b);
        kit_get(kit, &c);
        assert_true(kit_holds(kit, &a) && !kit_holds(kit, &b));
    }
    assert_int_equal(store_cede(kit->store, store_key_hash("a")), 0);
    assert_true(kit_pin(kit, "a", false));
    kit_get(kit, &b);
    assert_false(kit_holds(kit, &a));
    kit_restart(kit);
    assert_false(store_is_pinned(kit->store, "a"));
}

static void every_policy_takes_over_files_and_downloads(void **state)
{
    struct kit *kit = *state;
    FILES_A_B_C(MiB(1));
    struct client filling = {&c, .origin_stops_at = BLOCK};
    const struct policy_kind *kind;
    struct error err;

    kit_get(kit, &a);
    kit_get(kit, &b);
    client_start(kit, &filling);
    for (size_t i = 0; (kind = policy_kind_at(i)); i++) {
        assert_int_equal(store_set_policy(kit->store, kind->name, &err), -kind->simulator_only);
        assert_int_equal(kit_get(kit, &a) + kit_get(kit, &b), 0);
    }
    store_resize(kit->store, MiB(1));
    client_resume(&filling);
    client_finish(&filling);
    assert_true(kit_holds(kit, &c));
    kit_await(kit, kit_disk_usage(kit->home).bytes == MiB(1));
}

static void verify_finds_the_damage_and_drops_it(void **state)
{
    struct kit *kit = *state;
    FILES_A_B_C(MiB(1) + 1);
    struct store_verification result;
    struct error err;
    uint64_t sums[2];
    char block[BLOCK];

    kit_get(kit, &a);
    kit_get(kit, &b);
    cut_file(kit_disk_usage(kit->home).newest, MiB(1));
    kit_restart(kit);
    kit_get(kit, &c);
    flip_byte(kit_disk_usage(kit->home).newest, BLOCK);
    assert_int_equal(store_verify(kit->store, &result, NULL, NULL, &err), 0);
    assert_int_equal(result.files_checked, 3);
    assert_int_equal(result.bytes_checked, MiB(3) + 2);
    assert_int_equal(result.files_damaged, 2);
    assert_int_equal(result.blocks_damaged, 2);

    const struct record *record = kit_find(kit, &c);
    assert_true(blob_has(record->blob, 0, BLOCK));
    assert_false(blob_has(record->blob, BLOCK, BLOCK + 1));
    assert_true(blob_has(record->blob, 2 * BLOCK, c.length));
    blob_block_sums(record->blob, 0, 2, sums);
    file_bytes(&c, 0, block, BLOCK);
    assert_true(sums[0] == checksum_block(block, BLOCK) && !sums[1]);
    record_release(&record);
}

/* Writes each event as a sign and the one-letter key. */
struct diary {
    struct store_observer observer;
    pthread_mutex_t lock;
    struct buffer text;
    const struct record *victim;
};

static void write_down(struct store_observer *observer, const struct store_event *event)
{
    struct diary *diary = container_of(observer, struct diary, observer);

    pthread_mutex_lock(&diary->lock);
    buffer_add_char(&diary->text, "+-!=$*"[event->kind]);
    for (char key[] = "a"; *key <= 'c'; ++*key)
        if (store_key_hash(key) == event->key_hash)
            buffer_add_text(&diary->text, key);
    if (event->victim)
        diary->victim = record_acquire(event->victim);
    pthread_mutex_unlock(&diary->lock);
}

static bool has_read(struct diary *diary, const char *text)
{
    pthread_mutex_lock(&diary->lock);
    bool is_equal = strcmp(buffer_text(&diary->text), text) == 0;
    if (is_equal)
        buffer_free(&diary->text);
    pthread_mutex_unlock(&diary->lock);
    return is_equal;
}

static void observer_learns_what_is_held(void **state)
{
    static struct diary diary = {{.notify = write_down}, PTHREAD_MUTEX_INITIALIZER, {0}, NULL};
    struct kit *kit = *state;
    FILES_A_B_C(MiB(1));

    kit_resize(kit, MiB(2));
    kit_get(kit, &b);
    kit_get(kit, &a);
    kit_restart(kit);
    store_observe(kit->store, &diary.observer);
    store_recount(kit->store, &diary.observer);
    kit_await(kit, has_read(&diary, "=b=a"));

    store_demote(kit->store, store_key_hash("a"), POLICY_NEXT_VICTIM);
    kit_get_range(kit, &c, 0, 1);
    assert_false(store_holds(kit->store, store_key_hash("c")));
    kit_get(kit, &c);
    assert_true(store_holds(kit->store, store_key_hash("c")));
    flip_byte(kit_disk_usage(kit->home).newest, 0);
    kit_get(kit, &c);
    assert_int_equal(store_cede(kit->store, store_key_hash("b")), 1);
    kit_await(kit, has_read(&diary, "!a+c-c+c-b"));
    store_unobserve(kit->store, &diary.observer);
}

static void victim_can_be_read_after_its_name_is_gone(void **state)
{
    static struct diary diary = {
        {write_down, .wants_victims = true}, PTHREAD_MUTEX_INITIALIZER, {0}, NULL};
    struct kit *kit = *state;
    FILES_A_B_C(MiB(1));
    struct file *files[] = {&a, &b, &c};
    const char *news[] = {"!a+b", "!b+c"};

    kit_resize(kit, MiB(1));
    kit_get(kit, &a);
    kit_restart(kit);
    store_observe(kit->store, &diary.observer);
    for (int i = 0; i < 2; i++) { /* a closed file, then an open one */
        kit_get(kit, files[i + 1]);
        kit_await(kit, has_read(&diary, news[i]));
        kit_await(kit, kit_disk_usage(kit->home).files == 1);
        assert_null(kit_find(kit, files[i]));

        struct client forward = {files[i], .record = diary.victim};
        client_start(kit, &forward);
        client_finish(&forward);
        assert_int_equal(files[i]->sent_bytes, MiB(1));
    }
    store_unobserve(kit->store, &diary.observer);
}

static void bytes_fetched_ahead_end_as_used_or_wasted(void **state)
{
    static struct diary diary = {{.notify = write_down}, PTHREAD_MUTEX_INITIALIZER, {0}, NULL};
    struct kit *kit = *state;
    FILES_A_B_C(MiB(1) + 1);
    struct file *guesses[] = {&a, &b, &b};

    for (size_t i = 0; i < ARRAY_LENGTH(guesses); i++) {
        struct client ahead = {guesses[i], .is_speculative = true};

        client_start(kit, &ahead);
        client_finish(&ahead);
    }
    assert_int_equal(store_stats(kit->store).bytes_ahead, a.length + b.length);
    kit_restart(kit);
    store_observe(kit->store, &diary.observer);
    kit_get(kit, &a);
    kit_get(kit, &a);
    kit_get(kit, &c);
    store_remove(kit->store, "a");
    store_remove(kit->store, "b");
    assert_int_equal(store_stats(kit->store).bytes_ahead_used, a.length);
    assert_int_equal(store_stats(kit->store).bytes_ahead_wasted, b.length);
    kit_await(kit, has_read(&diary, "$a+c-a-b"));
    store_unobserve(kit->store, &diary.observer);
}

static void move_to(const char *zone)
{
    setenv("TZ", zone, 1);
    tzset();
}

static void static_chooses_by_counts_from_before_a_restart(void **state)
{
    struct kit *kit = *state;
    FILES_A_B_C(MiB(1));
    struct store_refill refill;

    kit_close(kit);
    move_to("WEST+12");
    kit->tuning = (struct store_tuning){.policy = "static", .capacity_bytes = MiB(2)};
    kit_open(kit);
    kit_get(kit, &a);
    for (int i = 0; i < 2; i++) {
        kit_get(kit, &b);
        assert_int_equal(kit_get(kit, &c), c.length);
        kit_restart(kit);
    }
    assert_false(store_take_refill(kit->store, &refill));

    kit_close(kit);
    move_to("EAST-12");
    kit_open(kit);
    assert_true(!kit_holds(kit, &a) && kit_holds(kit, &b));
    assert_true(store_take_refill(kit->store, &refill));
    assert_string_equal(refill.name->key, "c");
    assert_memory_equal(refill.name->meta, &c.edition, sizeof c.edition);
    store_refill_free(&refill);
    assert_false(store_take_refill(kit->store, &refill));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        KIT_TEST(walk_visits_open_and_closed_files_once),
        KIT_TEST(purge_takes_closed_files_and_running_fills),
        KIT_TEST(pin_outlasts_restarts_policies_and_versions),
        KIT_TEST(every_policy_takes_over_files_and_downloads),
        KIT_TEST(verify_finds_the_damage_and_drops_it),
        KIT_TEST(observer_learns_what_is_held),
        KIT_TEST(victim_can_be_read_after_its_name_is_gone),
        KIT_TEST(bytes_fetched_ahead_end_as_used_or_wasted),
        KIT_TEST(static_chooses_by_counts_from_before_a_restart),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
