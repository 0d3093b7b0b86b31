#include "rules/rules.h"

#include "base/alloc.h"
#include "rules/pattern.h"
#include "tests/unit/unit.h"

static const char mirrors[] = "[rule linux]\n"
                              "hosts = a.example.org/linux, b.example.net:8080/pub/linux/\n"
                              "hosts = *.cdn.example.com https://secure.example.org\n"
                              "hosts = dl*.example.com [2001:db8::1]:81\n"
                              "match = ^/pool/\n"
                              "content = fixed\n";

static struct rules *load(const char *text)
{
    struct error err;
    struct rules *rules = rules_load_text("site.rules", text, &err);

    if (!rules)
        fail_msg("%s", err.text);
    return rules;
}

/* A NULL `wanted` says that no rule applies. */
static void expect_key(const struct rules *rules, const char *text, const char *wanted)
{
    struct url url;
    char *key;

    assert_int_equal(url_parse(text, &url, &(struct error){0}), 0);
    const struct rule *rule = rules_match(rules, &url, &key);
    if (!rule != !wanted)
        fail_msg("%s is under %s", text, rule ? rule->name : "no rule");
    assert_string_equal(key, wanted ? wanted : url.text);
    free(key);
    url_free(&url);
}

TEST(listed_locations_share_a_key)
{
    static const char *const urls[] = {
        "http://a.example.org/linux/pool/x",   "http://A.Example.ORG.:80/linux/pool/x",
        "https://a.example.org/linux/pool/x",  "http://b.example.net:8080/pub/linux/pool/x",
        "http://n1.cdn.example.com/pool/x",    "http://n1.eu.cdn.example.com/pool/x",
        "https://secure.example.org/pool/x",   "http://dl3.example.com/pool/x",
        "ftp://a.example.org/linux/pool/x#at", "http://[2001:db8::1]:81/pool/x",
    };
    struct rules *rules = load(mirrors);

    for (size_t i = 0; i < ARRAY_LENGTH(urls); i++)
        expect_key(rules, urls[i], "rule:linux/pool/x");
    rules_free(rules);
}

TEST(what_only_resembles_a_location_keeps_its_own_key)
{
    static const char *const urls[] = {
        "http://c.example.org/linux/pool/x",
        "http://xa.example.org/linux/pool/x",
        "http://x.a.example.org/linux/pool/x",
        "http://a.example.org.example.net/linux/pool/x",
        "http://a.example.org@example.net/linux/pool/x",
        "http://a.example.org:81/linux/pool/x",
        "http://b.example.net/pub/linux/pool/x",
        "http://a.example.org/linux2/pool/x",
        "http://a.example.org/pool/x",
        "http://a.example.org/linux/dists/x?/pool/",
        "http://cdn.example.com/pool/x",
        "http://evilcdn.example.com/pool/x",
        "http://secure.example.org/pool/x",
        "http://dl3.users.example.com/pool/x",
    };
    struct rules *rules = load(mirrors);

    for (size_t i = 0; i < ARRAY_LENGTH(urls); i++)
        expect_key(rules, urls[i], NULL);
    rules_free(rules);
}

TEST(path_that_may_climb_is_under_no_rule)
{
    static const char *const steps[] = {"../",   "%2e%2E/", ".%2e%2f",       "%252e%252e/", "..\\",
                                        "..;a/", "..%20/",  "%c0%ae%c0%ae/", "%00/",        "./"};
    struct rules *rules = load(mirrors);

    for (size_t i = 0; i < ARRAY_LENGTH(steps); i++) {
        char *url = xasprintf("http://a.example.org/linux/pool/%supload/x", steps[i]);

        expect_key(rules, url, NULL);
        free(url);
    }
    expect_key(rules, "http://a.example.org/linux/pool/a..b/.c%2b", "rule:linux/pool/a..b/.c%2b");
    rules_free(rules);
}

TEST(query_and_sharing_shape_the_key)
{
    struct rules *rules = load("[rule kept]\nhosts = a.example.org\n"
                               "[rule dropped]\nhosts = b.example.org\nquery = drop\n"
                               "[rule own]\nhosts = c.example.org\nquery = drop\nshare = no\n");

    expect_key(rules, "http://a.example.org/x?t=1", "rule:kept/x?t=1");
    expect_key(rules, "http://b.example.org/x?t=1", "rule:dropped/x");
    expect_key(rules, "http://c.example.org/x?t=1", "http://c.example.org/x");
    rules_free(rules);
}

TEST(earlier_rule_wins_and_then_the_longer_prefix)
{
    struct rules *rules = load("[rule first]\nhosts = *.example.org *.example.org/pub\nmatch = a$\n"
                               "[rule second]\nhosts = m.example.org/pub\n");

    expect_key(rules, "http://m.example.org/pub/a", "rule:first/a");
    expect_key(rules, "http://m.example.org/pub/b", "rule:second/b");
    rules_free(rules);
}

TEST(site_extends_a_shipped_group_or_replaces_a_shipped_rule)
{
    struct rules *rules = load("[group debian]\nhosts = m.example.org/deb\n"
                               "[rule steam]\nhosts = games.example.org\ncontent = never\n");

    expect_key(rules, "http://m.example.org/deb/pool/a.deb", "rule:debian/pool/a.deb");
    assert_int_equal(rules_find(rules, "steam")->content, CONTENT_NEVER);
    assert_true(rules_cover_host(rules, "GAMES.example.org"));
    assert_false(rules_cover_host(rules, "x.steamcontent.com"));
    rules_free(rules);
}

TEST(every_key_is_read)
{
    struct rules *rules = load("[rule a]\nhosts=example.org\netag=compare\nContent = Fixed\n"
                               "min_size = 1.5k\nchecksum=sha1\nconfirm=yes\nforce-store=yes\n"
                               "[rule b]\nhosts=example.net\ncontent=fixed\n");
    const struct rule *a = rules_find(rules, "a"), *b = rules_find(rules, "b");

    assert_true(a->content == CONTENT_FIXED && a->checksum == CHECKSUM_SHA1);
    assert_true(!a->ignores_etag && a->confirms && a->forces_store);
    assert_int_equal(a->min_file_bytes, 1536);
    assert_true(b->ignores_etag && b->shares && !b->confirms && !b->forces_store);
    assert_int_equal(b->min_file_bytes, RULE_MIN_SIZE_UNSET);
    rules_free(rules);
}

static const char *label_of(const struct rules *rules, const char *text)
{
    struct url url;
    char *key;

    assert_int_equal(url_parse(text, &url, &(struct error){0}), 0);
    const char *label = rules_label(rules, rules_match(rules, &url, &key), &url);
    free(key);
    url_free(&url);
    return label;
}

TEST(label_is_the_rules_name_unless_stated_and_then_covers_the_whole_host)
{
    struct rules *rules = load("[rule a]\nhosts = a.example.org\nmatch = x$\n"
                               "[rule b]\nhosts = b.example.org\nmatch = x$\nlabel = games\n");

    assert_string_equal(label_of(rules, "http://a.example.org/x"), "a");
    assert_null(label_of(rules, "http://a.example.org/y"));
    assert_string_equal(label_of(rules, "http://b.example.org/x"), "games");
    assert_string_equal(label_of(rules, "http://b.example.org/y"), "games");
    assert_true(rules_have_label(rules, "games") && !rules_have_label(rules, "b"));
    rules_free(rules);
}

TEST(package_has_one_key_however_it_is_spelt)
{
    struct rules *rules = load("[rule p]\nhosts = p.example.org\nkind = package\n"
                               "[rule f]\nhosts = f.example.org\ncontent = fixed\n");

    expect_key(rules, "http://p.example.org/pool/g++~1.deb", "rule:p/pool/g%2b%2b%7e1.deb");
    expect_key(rules, "http://p.example.org/pool/%67%2B%2b%7E1.deb", "rule:p/pool/g%2b%2b%7e1.deb");
    expect_key(rules, "http://p.example.org/g%2B%2b%3a1.apk", "rule:p/g++:1.apk");
    expect_key(rules, "http://p.example.org/a%2Fb%3F%252b%20?%2B", "rule:p/a%2fb%3f%252b%20?%2B");
    expect_key(rules, "http://f.example.org/pool/g+%2B.deb", "rule:f/pool/g+%2B.deb");
    rules_free(rules);
}

static void expect_steered(const char *site, const char *wanted)
{
    struct rules *rules = load(site);
    struct buffer found = {0};
    size_t count;
    const char *const *names = rules_steered(rules, &count);

    for (size_t i = 0; i < count; i++)
        if (strstr(names[i], "example"))
            buffer_printf(&found, "%s ", names[i]);
    assert_string_equal(buffer_text(&found), wanted);
    buffer_free(&found);
    rules_free(rules);
}

TEST(hosts_are_steered_unless_steer_stands_beside_them)
{
    expect_steered("[rule a]\nhosts = B.example a.example/x https://c.example",
                   "a.example b.example ");
    expect_steered("[rule a]\nhosts = *.example\nsteer = a.example\nhosts = b.example",
                   "a.example ");
    expect_steered("[rule a]\nsteer = none\nhosts = a.example", "");
    expect_steered("[rule a]\nhosts = *.a.example x.a.example *.y.a.example", "*.a.example ");
    expect_steered("[group debian]\nhosts = a.example\n[group debian]\nsteer = b.example",
                   "a.example b.example ");
    expect_steered("[group g]\nhosts = *.example\n[rule a]\nhosts = @g\nsteer = a.example",
                   "a.example ");
}

/* The values are those of the first release, whose nodes compare them with their own. */
TEST(fingerprint_does_not_change_from_release_to_release)
{
    struct rules *bare = load("");
    struct rules *site = load("[group debian]\nhosts = m.example.org/deb\n"
                              "[rule steam]\nhosts = games.example.org\nlabel = games\n");

    assert_int_equal(rules_fingerprint(bare), 0x945eb0cfc45865a2);
    assert_int_equal(rules_fingerprint(site), 0x46f1a211b15bdeee);
    rules_free(bare);
    rules_free(site);
}

TEST(mistakes_are_named_with_their_line)
{
    static const char *const cases[][3] = {
        {"hosts = a", ":1", "before the first [rule"},
        {"[linux]", ":1", "[rule NAME]"},
        {"[rule a/b]", ":1", "letters, digits"},
        {"[rule a]\ncontent = fixed", ":1", "no hosts"},
        {"[rule a]\nhost = b", ":2", "hosts"},
        {"[rule a]\nhosts = b\ncontent = fixd", ":3", "fixed"},
        {"[rule a]\nhosts = b\nmatch = (", ":3", "not a regular expression"},
        {"[rule a]\nhosts = b\nmatch = \\d+", ":3", "write [0-9]"},
        {"[rule a]\nhosts = b\nmatch = (a{100}){100}", ":3", "over 2000 parts"},
        {"[rule a]\nhosts = b\nmatch = x\nmatch = y", ":4", "twice"},
        {"[rule a]\nhosts = b\n[rule a]", ":3", "already defined at site.rules:1"},
        {"[rule a]\nhosts = .example.org", ":2", "\"*.\""},
        {"[rule a]\nhosts = example.org/a/../b", ":2", "plain path"},
        {"[rule a]\nhosts = *", ":2", "HOST[:PORT]"},
        {"[rule a]\nlable = b", ":2", "did you mean \"label\""},
        {"[rule a]\nttl = 1h", ":2", "lfcd.rules(5) lists the keys"},
        {"[rule a]\nhosts = @debain", ":1", "did you mean \"debian\""},
        {"[rule a]\nhosts = *:*", ":1", "share = no"},
        {"[rule a]\nhosts = b\nsteer = dl*.example.org", ":3", "neither a host's name"},
        {"[rule a]\nhosts = b\nsteer = example.org/pub", ":3", "neither a host's name"},
        {"[rule a]\nhosts = b\nlabel = a b", ":3", "letters, digits"},
        {"[group a]\ncontent = fixed", ":2", "only hosts"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct error err;

        assert_null(rules_load_text("site.rules", cases[i][0], &err));
        assert_contains(err.text, "site.rules");
        assert_contains(err.text, cases[i][1]);
        assert_contains(err.text, cases[i][2]);
    }
}

TEST(each_of_a_thousand_rules_is_found)
{
    struct buffer text = {0};

    for (int i = 0; i < 1000; i++)
        buffer_printf(&text, "[rule r%d]\nhosts = h%d.example.org\nmatch = ^/p%d/\n", i, i % 10, i);
    struct rules *rules = load(text.data);
    for (int i = 0; i < 1000; i++) {
        char *url = xasprintf("http://h%d.example.org/p%d/x", i % 10, i);
        char *key = xasprintf("rule:r%d/p%d/x", i, i);

        expect_key(rules, url, key);
        free(url);
        free(key);
    }
    rules_free(rules);
    buffer_free(&text);
}

TEST(patterns_shortcut_turns_no_match_away)
{
    static const char *const cases[][2] = {
        {"abc?d", "abd"},   {"ab*", "a"},      {"abc|x", "x"},       {"(abc)?x", "x"},
        {"ab{0,2}c", "ac"}, {"[]abc]x", "]x"}, {"a\\.b+c", "a.bbc"}, {"[[:digit:]x]y", "1y"},
        {"ab|cd?|ef", "c"}, {"ab|(c|d)", "d"}, {"a[|]b", "a|b"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct pattern *pattern = pattern_compile(cases[i][0], &(struct error){0});

        assert_true(pattern_matches(pattern, cases[i][1]));
        assert_false(pattern_matches(pattern, "-"));
        pattern_free(pattern);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(listed_locations_share_a_key),
        cmocka_unit_test(what_only_resembles_a_location_keeps_its_own_key),
        cmocka_unit_test(path_that_may_climb_is_under_no_rule),
        cmocka_unit_test(query_and_sharing_shape_the_key),
        cmocka_unit_test(earlier_rule_wins_and_then_the_longer_prefix),
        cmocka_unit_test(site_extends_a_shipped_group_or_replaces_a_shipped_rule),
        cmocka_unit_test(every_key_is_read),
        cmocka_unit_test(label_is_the_rules_name_unless_stated_and_then_covers_the_whole_host),
        cmocka_unit_test(package_has_one_key_however_it_is_spelt),
        cmocka_unit_test(hosts_are_steered_unless_steer_stands_beside_them),
        cmocka_unit_test(fingerprint_does_not_change_from_release_to_release),
        cmocka_unit_test(mistakes_are_named_with_their_line),
        cmocka_unit_test(each_of_a_thousand_rules_is_found),
        cmocka_unit_test(patterns_shortcut_turns_no_match_away),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
