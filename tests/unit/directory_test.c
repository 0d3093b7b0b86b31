/* The contract that every store of the directory keeps. It runs on SQLite, or on the store that
 * LFCACHE_TEST_STORE names. */
#include <stdio.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/random.h"
#include "base/thread.h"
#include "peer/directory/answer.h"
#include "unit.h"

enum { NODES = 14, NEVER_MS = 3600000 };

static char folder[] = "/tmp/lfcache-directory-XXXXXX", *location;
static struct state *store;
static struct roster roster;
static struct error err;
static uint64_t nodes[NODES]; /* their generations */

static struct directory_reply ask(struct directory_request request, unsigned expected)
{
    struct directory_reply reply = {0};
    struct error why = {0};
    unsigned status = directory_answer(&roster, &request, &reply, &why);

    if (status != expected)
        fail_msg("status %u: %s", status, why.text);
    return reply;
}

static struct directory_request heartbeat_of(size_t node)
{
    struct directory_request request = {.verb = DIRECTORY_HEARTBEAT, .generation = nodes[node]};

    snprintf(request.member.name, sizeof request.member.name, "node %zu", node);
    request.member.node.address = address_from_bytes(AF_INET, (uint8_t[]){192, 0, 2, node}, 4000);
    return request;
}

static void join(size_t node)
{
    nodes[node] = 0;
    struct directory_reply reply = ask(heartbeat_of(node), DIRECTORY_STATUS_OK);
    nodes[node] = reply.generation;
    directory_reply_free(&reply);
}

static void leave(size_t node)
{
    ask((struct directory_request){.verb = DIRECTORY_LEAVE, .generation = nodes[node]},
        DIRECTORY_STATUS_OK);
}

static void announce(size_t node, enum directory_change_kind kind, uint64_t unit)
{
    ask((struct directory_request){.verb = DIRECTORY_ANNOUNCE,
                                   .generation = nodes[node],
                                   .changes = &(struct directory_change){kind, unit, ~unit / 2, 0},
                                   .change_count = 1},
        DIRECTORY_STATUS_OK);
}

static struct directory_answer look_up(size_t node, uint64_t unit, enum directory_intent intent)
{
    struct directory_request request = {
        .verb = DIRECTORY_LOOK_UP, .generation = nodes[node], .unit = unit, .intent = intent};

    return ask(request, DIRECTORY_STATUS_OK).answer;
}

static struct directory_victim take_victim(size_t node)
{
    struct directory_request request = {.verb = DIRECTORY_TAKE_VICTIM, .generation = nodes[node]};

    return ask(request, DIRECTORY_STATUS_OK).victim;
}

static void sweep(void)
{
    for (bool more = true; more;)
        assert_int_equal(directory_sweep(&roster, &more, &err), 0);
}

static void tend(int64_t silence_ms)
{
    if (store->ops->tend(store, silence_ms, &err) < 0 ||
        roster_refresh(&roster, &(struct directory_progress){0}, &err) < 0)
        fail_msg("%s", err.text);
}

static int open_store(UNUSED void **state)
{
    if (!(store = state_open(location, &err)))
        fail_msg("%s", err.text);
    roster_init(&roster, store);
    return 0;
}

static int close_store(UNUSED void **state)
{
    roster_free(&roster);
    store->ops->close(store);
    return 0;
}

static int start_empty(void **state)
{
    open_store(state);
    tend(0);
    sweep();
    for (size_t node = 0; node < NODES; node++)
        join(node);
    return 0;
}

TEST(a_holder_is_named_to_all_but_itself)
{
    announce(1, DIRECTORY_GAINED, UINT64_MAX - 7);
    announce(1, DIRECTORY_GAINED, UINT64_MAX - 7);
    struct directory_answer answer = look_up(0, UINT64_MAX - 7, DIRECTORY_PEEK);
    assert_int_equal(answer.total_holders, 1);
    assert_int_equal(answer.size, 3);
    assert_string_equal(address_format(&answer.holders[0].address).text, "192.0.2.1:4000");
    assert_int_equal(look_up(1, UINT64_MAX - 7, DIRECTORY_PEEK).holder_count, 0);
    announce(1, DIRECTORY_DROPPED, UINT64_MAX - 7);
    assert_int_equal(look_up(0, UINT64_MAX - 7, DIRECTORY_PEEK).holder_count, 0);
}

TEST(an_answer_is_a_shuffled_sample_of_ten)
{
    unsigned leaders = 0;

    for (size_t node = 1; node < NODES; node++)
        announce(node, DIRECTORY_GAINED, 5);
    for (int round = 0; round < 400; round++) {
        struct directory_answer answer = look_up(0, 5, DIRECTORY_PEEK);
        unsigned named = 0;

        assert_int_equal(answer.total_holders, NODES - 1);
        for (size_t i = 0; i < answer.holder_count; i++)
            named |= 1U << address_bytes(&answer.holders[i].address, &(size_t){0})[3];
        assert_int_equal(__builtin_popcount(named), DIRECTORY_MAX_HOLDERS);
        leaders |= 1U << address_bytes(&answer.holders[0].address, &(size_t){0})[3];
    }
    assert_int_equal(leaders, (1U << NODES) - 2);
}

TEST(one_node_at_a_time_fills_a_unit)
{
    assert_true(look_up(0, 6, DIRECTORY_LEASE).is_leased);
    assert_false(look_up(1, 6, DIRECTORY_INSIST).is_leased);
    assert_int_equal(look_up(1, 6, DIRECTORY_LEASE).filler.generation, nodes[0]);
    announce(0, DIRECTORY_ABANDONED, 6);
    assert_true(look_up(1, 6, DIRECTORY_LEASE).is_leased);
    announce(1, DIRECTORY_GAINED, 6);
    assert_false(look_up(2, 6, DIRECTORY_LEASE).is_leased);
    assert_true(look_up(2, 6, DIRECTORY_INSIST).is_leased);
}

static void *lease_many(void *node)
{
    size_t won = 0;

    for (uint64_t unit = 1000; unit < 1100; unit++)
        won += look_up(*(size_t *)node, unit, DIRECTORY_LEASE).is_leased;
    *(size_t *)node = won;
    return NULL;
}

TEST(racing_leases_have_one_winner)
{
    size_t slots[] = {0, 1, 2, 3}, won = 0;
    pthread_t threads[ARRAY_LENGTH(slots)];

    for (size_t i = 0; i < ARRAY_LENGTH(slots); i++)
        threads[i] = thread_start("filler", lease_many, &slots[i]);
    for (size_t i = 0; i < ARRAY_LENGTH(slots); i++) {
        pthread_join(threads[i], NULL);
        won += slots[i];
    }
    assert_int_equal(won, 100);
}

TEST(a_lease_that_ran_out_is_free)
{
    struct directory_change fill = {DIRECTORY_FILLING, 7, 0, nodes[0]};

    assert_int_equal(store->ops->change(store, &fill, 1, 0, &err), 0);
    assert_true(look_up(1, 7, DIRECTORY_LEASE).is_leased);
}

TEST(a_node_that_has_gone_holds_and_fills_nothing)
{
    announce(1, DIRECTORY_GAINED, 8);
    assert_true(look_up(2, 9, DIRECTORY_LEASE).is_leased);
    leave(1);
    join(2); /* as after a crash: the same address again */
    assert_true(look_up(0, 8, DIRECTORY_LEASE).is_leased);
    assert_true(look_up(0, 9, DIRECTORY_LEASE).is_leased);
    ask((struct directory_request){.verb = DIRECTORY_LOOK_UP, .generation = nodes[1]},
        DIRECTORY_STATUS_UNKNOWN_GENERATION);
}

TEST(silent_nodes_expire_with_their_holdings)
{
    struct generations holders = {0};

    for (uint64_t unit = 0; unit < 600; unit++)
        announce(1, DIRECTORY_GAINED, unit);
    tend(NEVER_MS);
    sweep();
    assert_int_equal(look_up(0, 599, DIRECTORY_PEEK).holder_count, 1);
    tend(0);
    struct directory_reply reply = ask(heartbeat_of(1), DIRECTORY_STATUS_UNKNOWN_GENERATION);
    directory_reply_free(&reply);
    sweep();
    assert_int_equal(store->ops->holders(store, &holders, &err), 0);
    assert_int_equal(holders.count, 0);
}

TEST(of_two_that_release_a_unit_one_has_the_singlet)
{
    announce(0, DIRECTORY_GAINED, 10);
    announce(1, DIRECTORY_GAINED, 10);
    assert_int_equal(look_up(0, 10, DIRECTORY_RELEASE).total_holders, 1);
    assert_int_equal(look_up(1, 10, DIRECTORY_RELEASE).total_holders, 0);
}

TEST(the_victim_is_the_earliest_copy_of_the_richest_unit)
{
    for (size_t node = 4; node > 0; node--)
        announce(node, DIRECTORY_GAINED, 11);
    announce(5, DIRECTORY_GAINED, 12);
    announce(6, DIRECTORY_GAINED, 12);
    leave(6);
    for (size_t node = 3; node > 0; node--) {
        struct directory_victim victim = take_victim(4);

        assert_int_equal(victim.unit, 11);
        assert_int_equal(victim.holder.generation, nodes[node]);
    }
    assert_int_equal(take_victim(4).holder.generation, 0);
    assert_int_equal(look_up(0, 12, DIRECTORY_PEEK).holder_count, 1);
}

TEST(a_part_is_named_only_for_want_of_a_copy)
{
    struct directory_change part = {DIRECTORY_GAINED, 15, 1, nodes[1] | DIRECTORY_PART};

    assert_int_equal(store->ops->change(store, &part, 1, 0, &err), 0);
    sweep();
    struct directory_answer answer = look_up(0, 15, DIRECTORY_LEASE);
    assert_true(answer.is_leased);
    assert_int_equal(answer.total_holders, 0);
    assert_int_equal(answer.holders[0].generation, nodes[1]);
    announce(2, DIRECTORY_GAINED, 15);
    assert_int_equal(look_up(0, 15, DIRECTORY_PEEK).holder_count, 1);
    assert_int_equal(look_up(0, 15, DIRECTORY_PEEK).holders[0].generation, nodes[2]);
    assert_int_equal(take_victim(0).holder.generation, 0);
    announce(3, DIRECTORY_GAINED, 15);
    assert_int_equal(take_victim(0).holder.generation, nodes[2]);
}

TEST(notices_come_in_order_and_in_batches)
{
    struct directory_reply reply = ask(heartbeat_of(1), DIRECTORY_STATUS_OK);
    struct directory_request beat = heartbeat_of(1);
    uint64_t heard = 0;

    for (uint64_t i = 0; i < DIRECTORY_MAX_NOTICES + 5; i++)
        ask((struct directory_request){.verb = DIRECTORY_PUBLISH,
                                       .generation = nodes[0],
                                       .notice = &(struct directory_notice){.author = i,
                                                                            .text = "k\xff'"}},
            DIRECTORY_STATUS_OK);
    beat.progress = reply.progress;
    do {
        directory_reply_free(&reply);
        reply = ask(beat, DIRECTORY_STATUS_OK);
        for (size_t i = 0; i < reply.notice_count; i++) {
            assert_int_equal(reply.notices[i].author, heard++);
            assert_string_equal(reply.notices[i].text, "k\xff'");
            beat.progress.notice_serial = reply.notices[i].serial;
        }
    } while (reply.notice_count);
    assert_int_equal(heard, DIRECTORY_MAX_NOTICES + 5);
}

TEST(a_heartbeat_spreads_standings_and_the_highest_epoch)
{
    struct directory_request beat = heartbeat_of(2);
    uint64_t stored = 0;

    beat.member.standing.stored_bytes = GiB(5);
    beat.progress.epoch = 77;
    struct directory_reply reply = ask(beat, DIRECTORY_STATUS_OK);
    directory_reply_free(&reply);
    reply = ask(beat = heartbeat_of(3), DIRECTORY_STATUS_OK);
    assert_int_equal(reply.progress.epoch, 77);
    assert_int_equal(reply.member_count, NODES);
    for (size_t i = 0; i < NODES; i++)
        stored += reply.members[i].standing.stored_bytes;
    assert_int_equal(stored, GiB(5));
    beat.progress = reply.progress;
    directory_reply_free(&reply);
    assert_int_equal(ask(beat, DIRECTORY_STATUS_OK).member_count, 0);
}

TEST(random_histories_agree_with_a_model)
{
    struct random random = {8};
    unsigned held[16] = {0}; /* by unit, a bit for each node */

    for (int step = 0; step < 1500; step++) {
        size_t node = random_below(&random, 6), unit = random_below(&random, ARRAY_LENGTH(held));
        uint64_t roll = random_below(&random, 100);

        if (roll < 55) {
            announce(node, DIRECTORY_GAINED, unit);
            held[unit] |= 1U << node;
        } else if (roll < 85) {
            announce(node, DIRECTORY_DROPPED, unit);
            held[unit] &= ~(1U << node);
        } else if (roll < 87) {
            join(node);
            sweep();
            for (size_t i = 0; i < ARRAY_LENGTH(held); i++)
                held[i] &= ~(1U << node);
        } else {
            struct directory_victim victim = take_victim(node);
            int most = 0;

            for (size_t i = 0; i < ARRAY_LENGTH(held); i++)
                most = MAX(most, __builtin_popcount(held[i]));
            assert_int_equal(victim.holder.generation != 0, most > 1);
            if (most > 1) {
                assert_int_equal(__builtin_popcount(held[victim.unit]), most);
                held[victim.unit] &=
                    ~(1U << address_bytes(&victim.holder.address, &(size_t){0})[3]);
            }
        }
        assert_int_equal(look_up(7, unit, DIRECTORY_PEEK).total_holders,
                         __builtin_popcount(held[unit]));
    }
}

TEST(the_state_outlives_its_host)
{
    announce(1, DIRECTORY_GAINED, 13);
    close_store(state);
    open_store(state);
    tend(NEVER_MS);
    assert_int_equal(look_up(0, 13, DIRECTORY_PEEK).holder_count, 1);
}

TEST(a_lost_or_damaged_file_is_replaced)
{
    if (store->is_remote)
        skip();
    for (int damage = 0; damage < 2; damage++) {
        announce(1, DIRECTORY_GAINED, 14);
        assert_int_equal(damage ? truncate(location, 5) : unlink(location), 0);
        tend(NEVER_MS);
        ask((struct directory_request){.verb = DIRECTORY_LOOK_UP, .generation = nodes[1]},
            DIRECTORY_STATUS_UNKNOWN_GENERATION);
        join(0);
        join(1);
        assert_true(look_up(0, 14, DIRECTORY_LEASE).is_leased);
    }
}

TEST(a_bad_location_is_explained)
{
    assert_null(state_open("mysql://db.example.org", &err));
    assert_contains(err.text, "redis://ADDR:PORT");
    assert_null(state_open("redis://db.example.org:port", &err));
    assert_null(state_open(folder, &err));
    assert_contains(err.text, folder);
    if (!store->is_remote) {
        assert_null(state_open(location, &err));
        assert_contains(err.text, "another process");
    }
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, start_empty, close_store)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(a_holder_is_named_to_all_but_itself),
        CASE(an_answer_is_a_shuffled_sample_of_ten),
        CASE(one_node_at_a_time_fills_a_unit),
        CASE(racing_leases_have_one_winner),
        CASE(a_lease_that_ran_out_is_free),
        CASE(a_node_that_has_gone_holds_and_fills_nothing),
        CASE(silent_nodes_expire_with_their_holdings),
        CASE(of_two_that_release_a_unit_one_has_the_singlet),
        CASE(the_victim_is_the_earliest_copy_of_the_richest_unit),
        CASE(a_part_is_named_only_for_want_of_a_copy),
        CASE(notices_come_in_order_and_in_batches),
        CASE(a_heartbeat_spreads_standings_and_the_highest_epoch),
        CASE(random_histories_agree_with_a_model),
        CASE(the_state_outlives_its_host),
        CASE(a_lost_or_damaged_file_is_replaced),
        CASE(a_bad_location_is_explained),
    };

    if (!mkdtemp(folder))
        return EXIT_FAILURE;
    char *file = xasprintf("%s/directory.db", folder), *aside = xasprintf("%s.damaged", file);
    location = getenv("LFCACHE_TEST_STORE") ?: file;
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    unlink(file);
    unlink(aside);
    rmdir(folder);
    free(aside);
    free(file);
    return failures;
}
