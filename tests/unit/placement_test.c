#include "tests/unit/unit.h"

#include "base/alloc.h"
#include "base/buffer.h"
#include "policies/placement/age_summary.h"
#include "policies/placement/inventory.h"
#include "policies/placement/peers.h"

enum { SELF = 0, NODES = 5, UNIT_BYTES = 100, CAPACITY_UNITS = 10, STRONG_UNITS = 9 };

static uint64_t last_demoted;

static void note_demotion(void *owner UNUSED, uint64_t key, enum policy_demotion demotion UNUSED)
{
    last_demoted = key;
}

/* A node that knows all the others, and believes that they have room. */
static struct placement *node_running(const char *name, uint32_t self)
{
    struct placement_settings settings = {
        self, NODES, (uint64_t)CAPACITY_UNITS * UNIT_BYTES, 1, note_demotion, NULL};
    struct error err;
    struct placement *node = placement_create(placement_find(name, true, &err), &settings);

    for (uint32_t peer = 0; peer < NODES; peer++)
        placement_hear(node, peer, (struct placement_status){0});
    last_demoted = 0;
    return node;
}

static void fetch(struct placement *node, uint64_t first_key, uint64_t last_key)
{
    for (uint64_t key = first_key; key <= last_key; key++)
        placement_read(node, key, UNIT_BYTES, PLACEMENT_NOBODY);
}

static bool forwards(struct placement *node, uint64_t key, struct placement_advice advice,
                     struct placement_offer *offer)
{
    return placement_evicted(node, key, UNIT_BYTES, offer) &&
           placement_choose_target(node, offer, &advice);
}

static const struct placement_advice singlet = {.singlet = true}, duplicate = {0};

TEST(names_and_pairs_without_meaning_are_refused)
{
    struct error err;
    const struct placement_kind *midway = placement_find("c-lru-l", false, &err);

    assert_null(placement_find("robin-hood", false, &err));
    assert_contains(err.text, "\"robinhood\"");
    assert_null(placement_find("gms", false, &err));
    assert_contains(err.text, "only in lfcsim");
    assert_null(placement_policy(midway, "gdsf", &err));
    assert_contains(err.text, "needs the policy lru, not gdsf");
    assert_string_equal(placement_policy(midway, "auto", &err), "lru");
    assert_string_equal(placement_policy(placement_find("robinhood", false, &err), "gdsf", &err),
                        "gdsf");
}

TEST(a_singlet_has_two_chances_and_a_read_restores_them)
{
    struct placement *node = node_running("n-chance", SELF);
    struct placement_offer offer;

    assert_false(forwards(node, 7, duplicate, &offer));
    for (int chances = 1; chances >= 0; chances--) {
        assert_true(forwards(node, 7, singlet, &offer));
        assert_int_equal(offer.chances, chances);
        assert_in_range(offer.target, 1, NODES - 1);
        placement_received(node, &offer);
    }
    assert_false(forwards(node, 7, singlet, &offer));
    placement_received(node, &offer);
    placement_read(node, 7, UNIT_BYTES, SELF);
    assert_true(forwards(node, 7, singlet, &offer));
    placement_destroy(node);
}

TEST(robinhood_pays_a_chance_only_without_a_rich_unit_on_a_live_peer)
{
    const struct placement_advice rich = {true, true, 42, 3, NULL};
    struct placement *node = node_running("robinhood", SELF);
    struct placement_offer offer;

    assert_true(forwards(node, 7, rich, &offer));
    assert_true(offer.replaces && offer.replaced_key == 42 && offer.target == 3);
    assert_int_equal(offer.chances, 2);
    placement_lose_peer(node, 3);
    assert_true(forwards(node, 7, rich, &offer));
    assert_true(!offer.replaces && offer.target != 3 && offer.chances == 1);
    for (uint32_t peer = 1; peer < NODES; peer++)
        placement_lose_peer(node, peer);
    assert_false(placement_choose_target(node, &offer, &rich));
    placement_destroy(node);
}

TEST(lac_makes_a_unit_strong_when_it_returns_above_the_deepest)
{
    struct placement *node = node_running("lac", SELF);
    struct placement_offer offer;

    fetch(node, 1, STRONG_UNITS);
    assert_int_equal(last_demoted, 0);
    fetch(node, 50, 50);
    assert_int_equal(last_demoted, 50);
    assert_false(forwards(node, 50, singlet, &offer)); /* seen only once */
    fetch(node, 50, 50);
    assert_int_equal(last_demoted, 1);
    placement_destroy(node);
}

TEST(lac_offers_to_the_weakest_peer_which_refuses_a_stale_belief)
{
    struct placement *sender = node_running("lac", SELF), *target = node_running("lac", 2);
    struct placement_offer offer;

    for (uint32_t peer = 1; peer < NODES; peer++)
        placement_hear(sender, peer, (struct placement_status){5, peer == 2 ? 3 : 5});
    fetch(sender, 7, 7);
    placement_read(sender, 7, UNIT_BYTES, SELF);
    assert_true(forwards(sender, 7, duplicate, &offer));
    assert_true(offer.target == 2 && offer.epoch == 5);
    assert_true(placement_accepts(target, &offer));
    placement_sent(sender, &offer);
    assert_int_equal(placement_hint(sender, 7), 2);

    placement_join_epoch(target, 6);
    fetch(target, 1, STRONG_UNITS);
    assert_false(placement_accepts(target, &offer));
    placement_hear(sender, 2, placement_status(target));
    assert_false(placement_choose_target(sender, &offer, NULL));
    placement_destroy(sender);
    placement_destroy(target);
}

TEST(fifty_accesses_start_the_next_epoch)
{
    struct placement *node = node_running("lac", SELF);

    fetch(node, 1, 49);
    assert_int_equal(placement_status(node).epoch, 1);
    fetch(node, 50, 50);
    assert_int_equal(placement_status(node).epoch, 2);
    placement_destroy(node);
}

TEST(hint_forwards_masters_only_and_remembers_suppliers)
{
    struct placement *node = node_running("hint", SELF);
    struct placement_offer offer;
    uint64_t victim;

    placement_read(node, 1, UNIT_BYTES, 4);
    fetch(node, 2, 2);
    assert_true(placement_victim(node, &victim) && victim == 1);
    assert_false(forwards(node, 1, singlet, &offer));
    assert_int_equal(placement_hint(node, 1), 4);
    assert_true(forwards(node, 2, duplicate, &offer));
    placement_destroy(node);
}

TEST(gms_forwards_to_the_holders_of_the_oldest_units)
{
    struct placement *nodes[] = {node_running("gms", 0), node_running("gms", 1)};
    struct age_summary summary = {0};
    const struct placement_advice advice = {.singlet = true, .summary = &summary};
    struct placement_offer offer;

    fetch(nodes[1], 1, CAPACITY_UNITS);
    placement_hear(nodes[0], 1, placement_status(nodes[1]));
    fetch(nodes[0], 101, 100 + CAPACITY_UNITS);
    age_summary_take(&summary, nodes, 2);
    assert_true(forwards(nodes[0], 101, advice, &offer) && offer.target == 1);
    assert_false(forwards(nodes[1], 1, advice, &offer));
    free(summary.holders);
    placement_destroy(nodes[0]);
    placement_destroy(nodes[1]);
}

TEST(the_inventory_stays_bounded_and_knows_its_oldest)
{
    struct random random = {1};
    struct inventory inventory;

    inventory_init(&inventory, true);
    for (uint64_t key = 0; key < 5000; key++) {
        inventory_rank(&inventory, inventory_enter(&inventory, key, 1),
                       random_below(&random, 1000));
        if (key >= 20)
            inventory_depart(&inventory, key - 20);
        for (uint64_t resident = key - MIN(key, 19); resident <= key; resident++)
            assert_true(inventory_oldest(&inventory)->stamp <=
                        inventory_find(&inventory, resident)->stamp);
    }
    assert_int_equal(inventory.ranked_bytes, 20);
    assert_in_range(inventory.units.count, 21, 200);
    inventory_free(&inventory);
}

TEST(every_peer_is_drawn_and_no_other_node)
{
    struct random random = {1};
    struct peers peers;
    int draws[7] = {0};

    peers_init(&peers, ARRAY_LENGTH(draws));
    for (uint32_t peer = 0; peer < ARRAY_LENGTH(draws); peer++)
        peers_update(&peers, peer, 0);
    peers_remove(&peers, 4);
    for (int i = 0; i < 6000; i++)
        draws[peers_draw(&peers, &random)]++;
    for (size_t peer = 0; peer < ARRAY_LENGTH(draws); peer++)
        assert_in_range(draws[peer], peer == 4 ? 0 : 850, peer == 4 ? 0 : 1150);
    peers_free(&peers);
}

static void note_victim(void *owner, struct policy_entry *victim)
{
    buffer_add_char(owner, (char)victim->key);
}

/* Runs a script on a cache of six: a letter requests that file, and before a letter "~" enters it
 * midway, "!" makes it the next victim and "?" demotes it behind the others. */
static void assert_victims(const char *policy_name, const char *script, const char *expected)
{
    struct buffer victims = {0};
    struct policy_settings settings = {6, 2, note_victim, &victims};
    struct policy_entry entries['z' + 1] = {0};
    struct error err;
    struct policy *policy = policy_create(policy_name, &settings, &err);

    for (const char *at = script; *at; at++) {
        int mark = strchr("~!?", *at) ? *at++ : 0;
        struct policy_entry *entry = &entries[(unsigned char)*at];
        struct policy_access access = {.midway = mark == '~'};

        entry->key = (unsigned char)*at;
        if (mark == '!' || mark == '?')
            policy_demote(policy, entry, mark == '!' ? POLICY_NEXT_VICTIM : POLICY_AFTER_DEMOTED);
        else if (entry->resident)
            policy_hit(policy, entry, &access);
        else
            policy_admit(policy, entry, 1, &access);
    }
    assert_string_equal(buffer_text(&victims), expected);
    policy_destroy(policy);
    buffer_free(&victims);
}

TEST(a_weak_copy_enters_the_middle_of_the_order)
{
    assert_victims("lru", "abcd~x~yghijkl", "abyxcd");
    assert_victims("lru", "abcd~xxghijkl", "abcdx");
}

TEST(demoted_files_go_first_under_any_policy_unless_requested)
{
    assert_victims("lru", "abcdef?c?d!eghij", "ecda");
    assert_victims("lru", "abcdef!c!ddgh", "ca");
    for (size_t i = 0; policy_kind_at(i); i++)
        if (!policy_kind_at(i)->needs_day && !policy_kind_at(i)->simulator_only)
            assert_victims(policy_kind_at(i)->name, "abcdefdd!e!deg", "d");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_and_pairs_without_meaning_are_refused),
        cmocka_unit_test(a_singlet_has_two_chances_and_a_read_restores_them),
        cmocka_unit_test(robinhood_pays_a_chance_only_without_a_rich_unit_on_a_live_peer),
        cmocka_unit_test(lac_makes_a_unit_strong_when_it_returns_above_the_deepest),
        cmocka_unit_test(lac_offers_to_the_weakest_peer_which_refuses_a_stale_belief),
        cmocka_unit_test(fifty_accesses_start_the_next_epoch),
        cmocka_unit_test(hint_forwards_masters_only_and_remembers_suppliers),
        cmocka_unit_test(gms_forwards_to_the_holders_of_the_oldest_units),
        cmocka_unit_test(the_inventory_stays_bounded_and_knows_its_oldest),
        cmocka_unit_test(every_peer_is_drawn_and_no_other_node),
        cmocka_unit_test(a_weak_copy_enters_the_middle_of_the_order),
        cmocka_unit_test(demoted_files_go_first_under_any_policy_unless_requested),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
