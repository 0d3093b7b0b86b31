/* Fields, dates, ranges, freshness, validators and variants. */
#include <inttypes.h>

#include "base/alloc.h"
#include "http/date.h"
#include "http/freshness.h"
#include "http/validator.h"
#include "http/vary.h"
#include "tests/unit/unit.h"

#define NOW 784111777
#define NOW_TEXT "Sun, 06 Nov 1994 08:49:37 GMT"
#define EARLIER "Sun, 06 Nov 1994 08:32:57 GMT" /* by 1,000 seconds */
#define LATER "Sun, 06 Nov 1994 08:50:37 GMT"   /* by 60 */

static struct fields fields_of(const char *lines)
{
    struct fields fields = {0};

    for (size_t length; *lines; lines += length + (lines[length] == '\n')) {
        length = strcspn(lines, "\n");
        fields_add_line(&fields, (struct slice){lines, length});
    }
    return fields;
}

static struct response response_of(unsigned status, const char *lines)
{
    return (struct response){
        .status = status, .fields = fields_of(lines), .requested_at = NOW, .received_at = NOW};
}

static void expect_fields(const struct fields *fields, const char *wanted)
{
    struct buffer text = {0};

    fields_write(fields, &text);
    assert_string_equal(buffer_text(&text), wanted);
    buffer_free(&text);
}

TEST(lines_are_unfolded_and_cleaned)
{
    struct fields fields = fields_of(" stray\nA : 1 \n\t2\nno colon\nB C: 3\nD: x\ry\nE:");

    expect_fields(&fields, "A: 1 2\r\nD: x y\r\nE: \r\n");
    fields_free(&fields);
}

TEST(hop_by_hop_fields_include_those_that_connection_names)
{
    struct fields fields = fields_of("X: 1\nconnection: close, x\nTE: a\nY: \"a,x\", b\ny: c");

    fields_remove_hop_by_hop(&fields);
    expect_fields(&fields, "Y: \"a,x\", b\r\ny: c\r\n");
    assert_true(fields_has_element(&fields, "Y", "C"));
    assert_false(fields_has_element(&fields, "Y", "x\""));
    fields_free(&fields);
}

TEST(dates_come_in_three_formats_and_no_other)
{
    static const char *const good[] = {NOW_TEXT, "Sunday, 06-Nov-94 08:49:37 GMT",
                                       "Sun Nov  6 08:49:37 1994"};
    static const char *const bad[] = {NULL, "0", "Sun, 6 Nov 1994 08:49:37 GMT",
                                      "Sun, 06 Nov 1994 08:49:37 CET",
                                      "Sun, 06 Nix 1994 08:49:37 GMT"};
    int64_t seconds;

    for (size_t i = 0; i < ARRAY_LENGTH(good); i++)
        assert_true(date_parse(good[i], &seconds) && seconds == NOW);
    for (size_t i = 0; i < ARRAY_LENGTH(bad); i++)
        assert_false(date_parse(bad[i], &seconds));
    assert_string_equal(date_format(NOW).text, NOW_TEXT);
}

TEST(ranges_are_resolved_against_a_length)
{
    /* NULL: the field is ignored. Empty: nothing is satisfiable. */
    static const char *const cases[][2] = {
        {"bytes=6-7, 1-2", "6-8 1-3 "},
        {"Bytes=90-", "90-100 "},
        {"bytes=-500", "0-100 "},
        {"bytes=0-99999999999999999999999", "0-100 "},
        {"bytes=50-60,0-,0-,55-", "0-100 "},
        {"bytes=100-,-0", ""},
        {"bytes=5-4", NULL},
        {"bytes=1-2,x", NULL},
        {"bytes=-", NULL},
        {"items=1-2", NULL},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct buffer text = {0};
        struct ranges ranges;
        struct span spans[4];

        assert_true(ranges_parse(cases[i][0], &ranges));
        assert_int_equal(ranges.count > 0, cases[i][1] != NULL);
        for (size_t k = 0, count = ranges_resolve(&ranges, 100, spans); k < count; k++)
            buffer_printf(&text, "%" PRIu64 "-%" PRIu64 " ", spans[k].start, spans[k].end);
        assert_string_equal(buffer_text(&text), cases[i][1] ?: "");
        buffer_free(&text);
        free(ranges.items);
    }
}

TEST(ranges_round_out_to_blocks_past_32_bits)
{
    struct range range = {.span = {GiB(4) + 5, GiB(4) + 1025}};

    assert_string_equal(range_format(range_round_out(range, 1024)).text,
                        "bytes=4294967296-4294969343");
}

TEST(content_range_must_agree_with_status_and_body)
{
    static const struct {
        const char *fields;
        unsigned status;
        bool is_usable;
    } cases[] = {
        {"Content-Range: bytes 5-14/20", 206, true},  {"Content-Range: bytes 0-9/10", 200, true},
        {"Content-Range: bytes 0-10/10", 200, true},  {"Content-Range: items 5-14/20", 200, true},
        {"Content-Range: bytes=5-14/20", 206, true},  {"Content-Range: items 5-14/20", 206, false},
        {"Content-Range: bytes 0-9/*", 200, false},   {"Content-Range: bytes 5-14/20", 200, false},
        {"Content-Range: bytes 5-15/20", 206, false}, {"Content-Range: bytes 5-14/14", 206, false},
        {"Content-Range: bytes 5-14/*", 206, false},  {"", 206, false},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct response response = response_of(cases[i].status, cases[i].fields);

        assert_int_equal(response_content(&response, 10, &(struct content){0}), cases[i].is_usable);
        response_free(&response);
    }
}

TEST(lifetime_and_age_follow_rfc_9111)
{
    static const struct {
        const char *fields;
        int lifetime, age;
    } cases[] = {
        {"Cache-Control: max-age=5, s-maxage=7\nExpires: " LATER, 7, 10},
        {"Cache-Control: MAX-AGE=\"5\"\nAge: 3", 5, 13},
        {"Cache-Control: max-age=-5\nLast-Modified: " EARLIER, 0, 10},
        {"Expires: " LATER "\nDate: " EARLIER, 1060, 1010},
        {"Cache-Control: max-age=50\nAge: 3, 7200", 50, 13},
        {"Cache-Control: max-age=50\nAge: 7200.0", 50, 10},
        {"Cache-Control: max-age=50\nAge: -3", 50, 10},
        {"Cache-Control: max-age=50\nAge: old, 3", 50, 10},
        {"Cache-Control: max-age=50\nAge: 7200;unit=s", 50, 10},
        {"Cache-Control: max-age=50\nAge: 7200, 3", 50, 7210},
        {"Cache-Control: max-age=50\nAge: 3\nAge: 7200", 50, 13},
        {"Expires: 0\nLast-Modified: " EARLIER, 0, 10},
        {"Last-Modified: " EARLIER, 100, 10},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct response response = response_of(200, cases[i].fields);
        struct freshness freshness = freshness_of(&response, NOW + 10);

        assert_int_equal((int)freshness.lifetime, cases[i].lifetime);
        assert_int_equal((int)freshness.age, cases[i].age);
        response_free(&response);
    }
}

TEST(each_refusal_has_its_reason)
{
    static const struct {
        const char *fields;
        unsigned status;
        enum refusal refusal;
    } cases[] = {
        {"ETag: \"a\"", 200, REFUSAL_NONE},
        {"Cache-Control: max-age=9, no-store", 200, REFUSAL_NO_STORE},
        {"Cache-Control: max-age=9\nCache-Control: private", 200, REFUSAL_PRIVATE},
        {"ETag: \"a\"\nVary: a, *", 200, REFUSAL_VARY},
        {"ETag: \"a\"", 302, REFUSAL_STATUS},
        {"Cache-Control: max-age=9", 429, REFUSAL_STATUS},
        {"Expires: " EARLIER, 200, REFUSAL_EXPIRED},
        {"", 200, REFUSAL_NO_VALIDATOR},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct response response = response_of(cases[i].status, cases[i].fields);

        assert_int_equal(freshness_refusal(&response), cases[i].refusal);
        response_free(&response);
    }
}

TEST(request_directives_tighten_or_loosen_freshness)
{
    static const struct {
        const char *response, *request;
        bool satisfies;
    } cases[] = {
        {"Cache-Control: max-age=20", "", true},
        {"Cache-Control: max-age=20", "Cache-Control: max-age=0", false},
        {"Cache-Control: max-age=20", "Cache-Control: min-fresh=15", false},
        {"Cache-Control: max-age=20", "Pragma: no-cache", false},
        {"Cache-Control: max-age=5", "", false},
        {"Cache-Control: max-age=5", "Cache-Control: max-stale", true},
        {"Cache-Control: max-age=5, must-revalidate", "Cache-Control: max-stale", false},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct response response = response_of(200, cases[i].response);
        struct fields request = fields_of(cases[i].request);
        struct freshness freshness = freshness_of(&response, NOW + 10);
        struct directives asked = directives_of_request(&request);

        assert_int_equal(freshness_satisfies(&freshness, &asked), cases[i].satisfies);
        response_free(&response);
        fields_free(&request);
    }
}

TEST(preconditions_are_evaluated_in_order)
{
    static const struct {
        const char *request;
        unsigned status;
        bool allows_range;
    } cases[] = {
        {"If-None-Match: \"b\", W/\"a\"", 304, true},
        {"If-None-Match: \"b\"\nIf-Modified-Since: " LATER, 200, true},
        {"If-Modified-Since: " EARLIER, 304, true},
        {"If-Match: W/\"a\"", 412, true},
        {"If-Range: \"a\"", 200, true},
        {"If-Range: W/\"a\"", 200, false},
        {"If-Range: " EARLIER, 200, true},
        {"If-Range: " LATER, 200, false},
    };
    struct fields stored = fields_of("ETag: \"a\"\nLast-Modified: " EARLIER "\nDate: " NOW_TEXT);

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct fields request = fields_of(cases[i].request);

        assert_int_equal(validator_evaluate(&request, &stored), cases[i].status);
        assert_int_equal(validator_allows_range(&request, &stored), cases[i].allows_range);
        fields_free(&request);
    }
    fields_free(&stored);
}

TEST(only_strong_validators_make_a_version)
{
    static const char *const cases[][2] = {
        {"ETag: \"a\"\nContent-Encoding: gzip", "\"a\"\ngzip"},
        {"Last-Modified: " EARLIER "\nDate: " NOW_TEXT, EARLIER},
        {"Last-Modified: " NOW_TEXT "\nDate: " NOW_TEXT, "none"},
        {"ETag: W/\"a\"", "none"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct fields fields = fields_of(cases[i][0]);
        char *version = validator_version(&fields);

        assert_string_equal(version ?: "none", cases[i][1]);
        free(version);
        fields_free(&fields);
    }
}

TEST(variants_ignore_spelling_but_not_meaning)
{
    static const struct {
        const char *request;
        bool matches;
    } cases[] = {
        {"x: a\nX: b\nAccept-Encoding: GZIP", true},
        {"X: a, B\nAccept-Encoding: gzip", false},
        {"X: a, b", false},
    };
    struct fields response = fields_of("Vary: X\nContent-Encoding: gzip");
    struct fields first = fields_of("X: a,  b\nAccept-Encoding: gzip");
    char *variant = vary_variant(&response, &first);

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct fields request = fields_of(cases[i].request);

        assert_int_equal(vary_matches(variant, &request), cases[i].matches);
        fields_free(&request);
    }
    free(variant);
    fields_free(&first);
    fields_free(&response);
}

TEST(stored_response_loses_what_is_personal_and_takes_updates)
{
    struct response response =
        response_of(200, "Set-Cookie: s\nCache-Control: no-cache=\"X\"\nX: 1\nETag: \"a\"\nAge: 5");
    struct response news = response_of(304, "Cache-Control: max-age=1\nETag: W/\"a\""), decoded;
    struct fields personal = {0};
    struct buffer stored = {0};

    response_take_personal(&response, &personal);
    expect_fields(&personal, "Set-Cookie: s\r\nX: 1\r\n");
    response_update(&response, &news);
    response_encode(&response, &stored);
    assert_false(response_decode(stored.data, stored.length - 1, &decoded));
    assert_true(response_decode(stored.data, stored.length, &decoded));
    assert_true(decoded.status == 200 && decoded.received_at == NOW);
    expect_fields(&decoded.fields, "ETag: \"a\"\r\nCache-Control: max-age=1\r\n");
    buffer_free(&stored);
    fields_free(&personal);
    response_free(&decoded);
    response_free(&news);
    response_free(&response);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lines_are_unfolded_and_cleaned),
        cmocka_unit_test(hop_by_hop_fields_include_those_that_connection_names),
        cmocka_unit_test(dates_come_in_three_formats_and_no_other),
        cmocka_unit_test(ranges_are_resolved_against_a_length),
        cmocka_unit_test(ranges_round_out_to_blocks_past_32_bits),
        cmocka_unit_test(content_range_must_agree_with_status_and_body),
        cmocka_unit_test(lifetime_and_age_follow_rfc_9111),
        cmocka_unit_test(each_refusal_has_its_reason),
        cmocka_unit_test(request_directives_tighten_or_loosen_freshness),
        cmocka_unit_test(preconditions_are_evaluated_in_order),
        cmocka_unit_test(only_strong_validators_make_a_version),
        cmocka_unit_test(variants_ignore_spelling_but_not_meaning),
        cmocka_unit_test(stored_response_loses_what_is_personal_and_takes_updates),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
