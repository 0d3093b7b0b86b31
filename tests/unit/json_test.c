#include "base/json.h"

#include <math.h>

#include "tests/unit/unit.h"

TEST(commas_are_supplied_at_every_depth)
{
    struct buffer out = {0};

    json_open(&out, NULL, '{');
    json_add_text(&out, "absent", NULL);
    json_open(&out, "list", '[');
    json_add_number(&out, NULL, UINT64_MAX);
    json_add_text(&out, NULL, "[");
    json_add_real(&out, NULL, 0.25);
    json_add_real(&out, NULL, INFINITY);
    json_close(&out, ']');
    json_add_bool(&out, "flag", true);
    json_close(&out, '}');
    assert_string_equal(out.data,
                        "{\"list\":[18446744073709551615,\"[\",0.25,null],\"flag\":true}");
    buffer_free(&out);
}

TEST(any_bytes_become_one_line_of_utf8)
{
    static const char *const cases[][2] = {
        {"a\"\\", "\"a\\\"\\\\\""},         {"\x1b", "\"\\u001b\""},
        {"\xc3\xa9", "\"\xc3\xa9\""},       {"\xe9", "\"\\uefe9\""},
        {"\xc0\xaf", "\"\\uefc0\\uefaf\""}, {"\xed\xa0\x80", "\"\\uefed\\uefa0\\uef80\""},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct buffer out = {0};

        json_quote(&out, cases[i][0], strlen(cases[i][0]));
        assert_string_equal(out.data, cases[i][1]);
        buffer_free(&out);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(commas_are_supplied_at_every_depth),
        cmocka_unit_test(any_bytes_become_one_line_of_utf8),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
