#include "tests/unit/unit.h"

#include "base/alloc.h"
#include "base/random.h"
#include "policies/prediction/allowance.h"
#include "policies/prediction/graph.h"
#include "policies/prediction/predictor.h"

static const char example[] = "ABCDBCDBDBDBCBCBCABABABAB";

/* What follows B, by the predictor, after these requests; '-' for nothing. */
static int guess_after_b(struct predictor predictor, const char *requests)
{
    struct successor_history *history = xcalloc(1, predictor_history_bytes(&predictor));
    uint64_t guess;

    for (const char *at = requests; at[1]; at++)
        if (*at == 'B')
            predictor_observe(&predictor, history, (uint64_t)at[1]);
    if (!predictor_guess(&predictor, history, &guess))
        guess = '-';
    free(history);
    return (int)guess;
}

TEST(popular_gives_the_papers_worked_example)
{
    assert_int_equal(guess_after_b((struct predictor){PREDICTOR_POPULAR, 2, 3, 6}, example), 'A');
    assert_int_equal(guess_after_b((struct predictor){PREDICTOR_POPULAR, 2, 4, 6}, example), '-');
    assert_int_equal(guess_after_b((struct predictor){PREDICTOR_POPULAR, 2, 4, 9}, example), 'C');
}

TEST(first_last_and_noah_differ_in_what_changes_their_mind)
{
    const struct predictor first = {.kind = PREDICTOR_FIRST}, last = {.kind = PREDICTOR_LAST},
                           noah = {.kind = PREDICTOR_NOAH, .stability = 2};

    assert_int_equal(guess_after_b(first, "AB"), '-');
    assert_int_equal(guess_after_b(first, example), 'C');
    assert_int_equal(guess_after_b(last, "BCBCBD"), 'D');
    assert_int_equal(guess_after_b(noah, "BCBD"), 'C');
    assert_int_equal(guess_after_b(noah, "BCBDBEBD"), 'C');
    assert_int_equal(guess_after_b(noah, "BCBDBD"), 'D');
}

static void request(struct graph *graph, uint64_t client, const char *files)
{
    for (; *files; files++)
        graph_record(graph, client,
                     &(struct graph_file){(uint64_t)*files, 100, (char[]){*files, 0}});
}

static void assert_group(const struct graph *graph, char file, size_t size, double min_probability,
                         const char *expected)
{
    struct group group;
    char labels[GROUP_MAX_SIZE] = "";

    graph_group(graph, (uint64_t)file, size, min_probability, &group);
    for (size_t i = 0; i < group.count; i++)
        labels[i] = group.members[i].file.label[0];
    assert_string_equal(labels, expected);
}

TEST(a_group_follows_chains_by_the_product_of_their_probabilities)
{
    struct graph *graph = graph_create(100, 100);

    request(graph, 1, "ABC");
    request(graph, 2, "ABC");
    request(graph, 3, "AB");
    request(graph, 4, "AD");
    assert_group(graph, 'A', 5, 0, "BCD"); /* 3/4, 3/4 × 2/3, 1/4 */
    assert_group(graph, 'A', 5, 0.5, "BC");
    assert_group(graph, 'A', 5, 0.51, "B");
    assert_group(graph, 'A', 2, 0, "B");
    assert_group(graph, 'Z', 5, 0, "");
    graph_forget(graph, 'B');
    assert_group(graph, 'A', 5, 0, "D");
    graph_destroy(graph);
}

TEST(successors_hold_within_one_client_and_skip_repeats)
{
    struct graph *graph = graph_create(100, 100);

    request(graph, 1, "AAA");
    request(graph, 2, "X");
    request(graph, 1, "BA");
    assert_group(graph, 'A', 5, 0.5, "B");
    assert_group(graph, 'X', 5, 0, "");
    graph_destroy(graph);
}

TEST(a_new_habit_replaces_an_old_one)
{
    struct graph *graph = graph_create(100, 100);

    for (int i = 0; i < 1000; i++)
        request(graph, 1, "AB");
    for (int i = 0; i < 100; i++)
        request(graph, 1, "AC");
    assert_group(graph, 'A', 5, 0.5, "C");
    graph_destroy(graph);
}

TEST(the_graph_forgets_what_it_saw_least_recently)
{
    struct graph *graph = graph_create(3, 1);

    request(graph, 1, "ABCD");
    assert_int_equal(graph_file_count(graph), 3);
    assert_group(graph, 'A', 5, 0, "");
    assert_group(graph, 'B', 5, 0, "CD");
    request(graph, 2, "C");
    request(graph, 1, "B");
    assert_group(graph, 'D', 5, 0, "");
    graph_destroy(graph);
}

TEST(an_image_restores_the_graph_and_a_damaged_one_changes_nothing)
{
    struct graph *graph = graph_create(100, 100), *copy = graph_create(100, 100);
    struct buffer image = {0}, again = {0};
    struct error err;

    request(graph, 1, example);
    graph_record(graph, 2, &(struct graph_file){.key = 1, .size = GiB(5)});
    graph_export(graph, &image);
    for (size_t i = 0; i < image.length; i++) {
        assert_int_equal(graph_import(copy, image.data, i, &err), -1);
        image.data[i] ^= 1;
        assert_int_equal(graph_import(copy, image.data, image.length, &err), -1);
        image.data[i] ^= 1;
    }
    assert_int_equal(graph_file_count(copy), 0);
    assert_int_equal(graph_import(copy, image.data, image.length, &err), 0);
    assert_group(copy, 'A', 3, 0, "BC");
    graph_export(copy, &again);
    assert_int_equal(again.length, image.length);
    assert_memory_equal(again.data, image.data, image.length);
    buffer_free(&image);
    buffer_free(&again);
    graph_destroy(graph);
    graph_destroy(copy);
}

/* Of 1,000 misses that each suggest a file, how many fetch it, if this share is then used. */
static int fetches_in_1000(struct allowance *allowance, double used_share)
{
    struct random random = {1};
    int fetches = 0;

    for (int i = 0; i < 1000; i++) {
        allowance_missed(allowance, MiB(1));
        if (!allowance_spend(allowance, MiB(1)))
            continue;
        fetches++;
        if (random_fraction(&random) < used_share)
            allowance_used(allowance, MiB(1));
    }
    return fetches;
}

TEST(fetching_ahead_backs_off_while_it_is_wasted_and_then_resumes)
{
    struct allowance allowance = {.capacity_bytes = MiB(20)};

    assert_in_range(fetches_in_1000(&allowance, 0), 1, 1000 * ALLOWANCE_TRICKLE + 3);
    assert_in_range(fetches_in_1000(&allowance, 1), 900, 1000);
    assert_false(allowance_spend(&allowance, MiB(6)));
    assert_in_range(fetches_in_1000(&allowance, 0), 1, 1000 * ALLOWANCE_TRICKLE + 13);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(popular_gives_the_papers_worked_example),
        cmocka_unit_test(first_last_and_noah_differ_in_what_changes_their_mind),
        cmocka_unit_test(a_group_follows_chains_by_the_product_of_their_probabilities),
        cmocka_unit_test(successors_hold_within_one_client_and_skip_repeats),
        cmocka_unit_test(a_new_habit_replaces_an_old_one),
        cmocka_unit_test(the_graph_forgets_what_it_saw_least_recently),
        cmocka_unit_test(an_image_restores_the_graph_and_a_damaged_one_changes_nothing),
        cmocka_unit_test(fetching_ahead_backs_off_while_it_is_wasted_and_then_resumes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
