#include "rules/advice.h"

#include <stdio.h>

#include "unit.h"

struct scene {
    struct advisor *advisor;
    struct rules *rules;
    struct advice *advice;
    size_t count;
};

static int set_up(void **state)
{
    static struct scene scene;
    struct error err;

    scene = (struct scene){
        .advisor = advisor_create(100),
        .rules = rules_load_text("test", "[rule known]\nhosts = k.example l.example\n", &err)};
    *state = &scene;
    return scene.rules ? 0 : -1;
}

static int tear_down(void **state)
{
    struct scene *s = *state;

    advice_free(s->advice, s->count);
    rules_free(s->rules);
    advisor_free(s->advisor);
    return 0;
}

/* A `content` of 0 is unknown. */
static void see(struct scene *s, const char *text, uint64_t size, uint8_t content)
{
    uint8_t digest[ADVICE_DIGEST_BYTES] = {content};
    struct error err;
    struct url url;

    assert_int_equal(url_parse(text, &url, &err), 0);
    advisor_note(s->advisor, &url, size, content ? digest : NULL);
    url_free(&url);
}

/* Files 1 to 3, of 1, 2 and 3 MiB. */
static void see_tree(struct scene *s, const char *before, const char *after)
{
    for (uint8_t file = 1; file <= 3; file++) {
        char text[200];

        snprintf(text, sizeof text, "%s%d%s", before, file, after);
        see(s, text, MiB(file), file);
    }
}

static size_t advise(struct scene *s)
{
    advice_free(s->advice, s->count);
    s->advice = advisor_advise(s->advisor, s->rules, &s->count);
    return s->count;
}

static void mirrors_become_one_rule(void **state)
{
    struct scene *s = *state;

    see_tree(s, "http://a.example/linux/pool/", ".deb");
    see_tree(s, "http://b.example:8080/pub/linux/pool/", ".deb");
    see_tree(s, "ftp://c.example/pool/", ".deb");
    see_tree(s, "http://a.example/linux/pool/", ".deb");
    assert_int_equal(advise(s), 1);
    assert_int_equal(s->advice->files, 3);
    assert_int_equal(s->advice->saved_bytes, MiB(12));
    assert_string_equal(s->advice->text,
                        "# 3 files were the same at several URLs. This would have saved 12.0 MiB.\n"
                        "[rule same-as-c.example-pool]\n"
                        "hosts = ftp://c.example/pool\n"
                        "hosts = a.example/linux/pool\n"
                        "hosts = b.example:8080/pub/linux/pool\n");
}

static void changing_tokens_are_dropped_but_confirmed(void **state)
{
    struct scene *s = *state;

    see_tree(s, "http://cdn.example/chunks/", "?token=x");
    see_tree(s, "http://cdn.example/chunks/", "?token=y");
    assert_int_equal(advise(s), 1);
    assert_contains(s->advice->text,
                    "]\nhosts = cdn.example/chunks\nquery = drop\nconfirm = yes\n");

    see(s, "http://cdn.example/chunks/get?id=8", MiB(1), 8);
    see(s, "http://cdn.example/chunks/get?id=9", MiB(2), 0);
    assert_int_equal(advise(s), 0);
}

static void a_file_that_differs_narrows_the_rule_or_stops_it(void **state)
{
    struct scene *s = *state;

    see_tree(s, "http://a.example/", ".rpm");
    see_tree(s, "http://b.example/", ".rpm");
    see(s, "http://a.example/index.xml", MiB(1), 8);
    see(s, "http://b.example/index.xml", MiB(1), 9);
    assert_int_equal(advise(s), 1);
    assert_contains(s->advice->text, "match = [.](rpm)$\n");
    assert_int_equal(s->advice->saved_bytes, MiB(6));

    see(s, "http://b.example/1.rpm", MiB(1), 7);
    assert_int_equal(advise(s), 0);
}

static void one_file_or_equal_sizes_prove_nothing(void **state)
{
    struct scene *s = *state;

    assert_int_equal(advise(s), 0);
    see(s, "http://a.example/1", MiB(1), 1);
    see(s, "http://b.example/1", MiB(1), 1);
    see(s, "http://a.example/2", MiB(2), 0);
    see(s, "http://b.example/2", MiB(2), 0);
    assert_int_equal(advise(s), 0);

    see(s, "http://a.example/2", MiB(2), 2);
    see(s, "http://b.example/2", MiB(2), 2);
    assert_int_equal(advise(s), 1);
}

static void one_host_joins_a_family_for_each_tree(void **state)
{
    struct scene *s = *state;

    see_tree(s, "http://a.example/linux/", ".deb");
    see_tree(s, "http://b.example/linux/", ".deb");
    see(s, "http://a.example/bsd/8", MiB(8), 8);
    see(s, "http://c.example/bsd/8", MiB(8), 8);
    see(s, "http://a.example/bsd/9", MiB(9), 9);
    see(s, "http://c.example/bsd/9", MiB(9), 9);
    assert_int_equal(advise(s), 2);
    assert_contains(s->advice[0].text, "]\nhosts = a.example/bsd\nhosts = c.example/bsd\n");
    assert_contains(s->advice[1].text, "]\nhosts = a.example/linux\nhosts = b.example/linux\n");
}

static void what_a_rule_covers_is_left_alone(void **state)
{
    struct scene *s = *state;

    see_tree(s, "http://k.example/", "");
    see_tree(s, "http://l.example/", "");
    assert_int_equal(advise(s), 0);
}

static void a_path_cannot_add_a_host_to_the_rule(void **state)
{
    struct scene *s = *state;

    see_tree(s, "http://a.example/", "");
    see_tree(s, "http://b.example/x,bank.example/", "");
    assert_int_equal(advise(s), 0);
}

static void old_files_are_forgotten(void **state)
{
    struct scene *s = *state;

    see_tree(s, "http://a.example/", "");
    see_tree(s, "http://b.example/", "");
    for (uint64_t size = 1; size <= 94; size++)
        see(s, "http://c.example/", size, 0);
    assert_int_equal(advise(s), 1);
    see(s, "http://c.example/", 95, 0);
    see(s, "http://c.example/", 96, 0);
    assert_int_equal(advise(s), 0);
}

#define SCENE(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCENE(mirrors_become_one_rule),
        SCENE(changing_tokens_are_dropped_but_confirmed),
        SCENE(a_file_that_differs_narrows_the_rule_or_stops_it),
        SCENE(one_file_or_equal_sizes_prove_nothing),
        SCENE(one_host_joins_a_family_for_each_tree),
        SCENE(what_a_rule_covers_is_left_alone),
        SCENE(a_path_cannot_add_a_host_to_the_rule),
        SCENE(old_files_are_forgotten),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
