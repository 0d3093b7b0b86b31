/* URLs, their paths, and mirror routes. */
#include "http/url.h"

#include "http/path.h"
#include "rules/route.h"
#include "tests/unit/unit.h"

TEST(authority_is_canonical_and_the_target_untouched)
{
    static const char *const cases[][2] = {
        {"HTTP://Example.ORG:80", "http://example.org/"},
        {"http://example.org:?q", "http://example.org/?q"},
        {"https://u:p@example.org:443/a/../%2E?b#c", "https://example.org/a/../%2E?b"},
        {"ftp://[2001:DB8::1]:2121//x", "ftp://[2001:db8::1]:2121//x"},
        {"http://example.org/a@b", "http://example.org/a@b"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct url url;

        assert_int_equal(url_parse(cases[i][0], &url, &(struct error){0}), 0);
        assert_string_equal(url.text, cases[i][1]);
        url_free(&url);
    }
}

TEST(bad_urls_are_refused_with_the_cause)
{
    static const char *const cases[][2] = {
        {"example.org/x", "scheme"},
        {"file:///etc/passwd", "scheme"},
        {"http:///x", "host"},
        {"http://a\\b/", "host"},
        {"http://[::1/", "bracket"},
        {"http://[192.0.2.1]/", "host"},
        {"http://a:0/", "port"},
        {"http://a:65536/", "port"},
        {"http://a:80x/", "port"},
        {"http://a/b c", "space"},
        {"http://a/b\r\nX: y", "control"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct error err;
        struct url url;

        assert_int_equal(url_parse(cases[i][0], &url, &err), -1);
        assert_contains(err.text, cases[i][1]);
    }
}

TEST(references_are_resolved)
{
    static const char *const cases[][2] = {
        {"d", "http://example.org/a/b/d"},
        {"../d?x=%2F", "http://example.org/a/d?x=%2F"},
        {"/d", "http://example.org/d"},
        {"//example.net/d", "http://example.net/d"},
        {"https://example.net/a%2Fb?Sig=a%2Bb%3D", "https://example.net/a%2Fb?Sig=a%2Bb%3D"},
        {"file:///etc/passwd", NULL},
    };
    struct error err;
    struct url base, url;

    assert_int_equal(url_parse("http://example.org/a/b/c?q", &base, &err), 0);
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        assert_int_equal(url_resolve(&base, cases[i][0], &url, &err), cases[i][1] ? 0 : -1);
        if (cases[i][1])
            assert_string_equal(url.text, cases[i][1]);
        url_free(&url);
    }
    url_free(&base);
}

TEST(hash_in_a_path_has_exactly_its_length)
{
    assert_true(slice_is(path_find_hex(slice_of("/abcd/x_12EF.tgz"), 4), "12ef"));
    assert_true(slice_is(path_find_hex(slice_of("/sha%3A12ef"), 4), "12ef"));
    assert_int_equal(path_find_hex(slice_of("/12345/123/%"), 4).length, 0);
}

TEST(route_maps_targets_below_its_url)
{
    static const char *const cases[][2] = {
        {"/linux", "https://example.org/pub/"},
        {"/linux?a", "https://example.org/pub/?a"},
        {"/linux/a%2bb?c=../d", "https://example.org/pub/a%2bb?c=../d"},
        {"/linux//example.net/x", "https://example.org/pub//example.net/x"},
        {"/linux/@example.net/", "https://example.org/pub/@example.net/"},
        {"/linux/../x", NULL},
        {"/linux/a/%2e%2e/%2E./x", NULL},
        {"/linux/..%2fx", NULL},
        {"/linux/..%5cx", NULL},
        {"/linux/..", NULL},
    };
    struct route route;
    struct error err;

    assert_int_equal(route_parse("linux = https://example.org/pub/", &route, &err), 0);
    assert_null(route_find(&route, 1, "/linux2/x"));
    assert_null(route_find(&route, 1, "/lin"));
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct url url;

        assert_ptr_equal(route_find(&route, 1, cases[i][0]), &route);
        assert_int_equal(route_map(&route, cases[i][0], &url, &err), cases[i][1] ? 0 : -1);
        if (cases[i][1])
            assert_string_equal(url.text, cases[i][1]);
        url_free(&url);
    }
    route_free(&route);
}

TEST(bad_routes_are_refused_with_the_cause)
{
    static const char *const cases[][2] = {
        {"https://example.org", "NAME=URL"},   {"a/b=https://example.org", "letters"},
        {"=https://example.org", "letters"},   {"a=example.org", "scheme"},
        {"a=https://example.org/?x", "query"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct route route;
        struct error err;

        assert_int_equal(route_parse(cases[i][0], &route, &err), -1);
        assert_contains(err.text, cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(authority_is_canonical_and_the_target_untouched),
        cmocka_unit_test(bad_urls_are_refused_with_the_cause),
        cmocka_unit_test(references_are_resolved),
        cmocka_unit_test(hash_in_a_path_has_exactly_its_length),
        cmocka_unit_test(route_maps_targets_below_its_url),
        cmocka_unit_test(bad_routes_are_refused_with_the_cause),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
