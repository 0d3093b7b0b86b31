#include "unit.h"

#include <jansson.h>

#include "base/json.h"
#include "base/random.h"
#include "log/transfer.h"

static void expect_masked(const char *url, bool mask_query, const char *expected)
{
    struct buffer out = {0};

    url_add_masked(&out, url, mask_query);
    assert_string_equal(buffer_text(&out), expected);
    buffer_free(&out);
}

TEST(urls_lose_credentials_and_query_values)
{
    expect_masked("ftp://ann:p@ss@example.org/a@b?c=d", false, "ftp://example.org/a@b?c=d");
    expect_masked("ann:secret@example.org:443", false, "example.org:443");
    expect_masked("/path?next=http://a@b/", false, "/path?next=http://a@b/");
    expect_masked("http://h/p?k=abc&&abc", true, "http://h/p?k=ba7816bf8f01&&ba7816bf8f01");
    expect_masked("http://h/p?", true, "http://h/p?");
}

TEST(any_bytes_give_valid_and_distinct_strings)
{
    static const uint8_t awkward[] = {'a',  '"',  '\\', '\n', 0,    0x7f, 0x80, 0xa0, 0xbe,
                                      0xbf, 0xc0, 0xc3, 0xe0, 0xed, 0xee, 0xf0, 0xf4, 0xff};
    struct random random = {1};
    struct buffer out = {0};
    json_t *inputs = json_object();

    for (int round = 0; round < 20000; round++) {
        uint8_t bytes[4];
        size_t length = random_below(&random, sizeof bytes + 1);

        for (size_t i = 0; i < length; i++)
            bytes[i] = awkward[random_below(&random, sizeof awkward)];
        buffer_truncate(&out, 0);
        json_quote(&out, bytes, length);
        json_t *parsed = json_loads(out.data, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
        json_t *input = json_stringn_nocheck((const char *)bytes, length);

        assert_non_null(parsed);
        json_t *earlier =
            json_object_getn(inputs, json_string_value(parsed), json_string_length(parsed));

        assert_true(!earlier || json_equal(earlier, input));
        json_object_setn_new(inputs, json_string_value(parsed), json_string_length(parsed), input);
        json_decref(parsed);
    }
    json_decref(inputs);
    buffer_free(&out);
}

TEST(a_record_takes_further_members)
{
    struct transfer_record record = {.time = 1700000000.0625, .url = "\xc3\xa9\xe9", .bytes = 7};
    struct buffer out = {0};

    transfer_record_open(&out, &record);
    json_open(&out, "more", '[');
    json_add_real(&out, NULL, -0.000001);
    json_add_hex(&out, NULL, "\x01", 1);
    json_close(&out, ']');
    transfer_record_close(&out);
    assert_string_equal(out.data, "{\"time\":1700000000.0625,\"duration\":0,"
                                  "\"url\":\"\xc3\xa9\\uefe9\",\"bytes\":7,\"complete\":false,"
                                  "\"more\":[-0.000001,\"01\"]}\n");
    buffer_free(&out);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(urls_lose_credentials_and_query_values),
        cmocka_unit_test(any_bytes_give_valid_and_distinct_strings),
        cmocka_unit_test(a_record_takes_further_members),
    };

    return cmocka_run_group_tests_name("transfer", tests, NULL, NULL);
}
