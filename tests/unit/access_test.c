#include <stdlib.h>
#include <time.h>

#include "log/access.h"
#include "unit.h"

typedef void writer(struct buffer *, const struct transfer_record *, const struct access_details *);

static const struct transfer_record range = {
    .time = 1700000000.25,
    .duration = 1.5,
    .client = "[2001:db8::7]:50122",
    .server = "198.51.100.1:80",
    .method = "GET",
    .url = "http://example.org/a.iso?v=1",
    .status = 206,
    .bytes = 1000,
    .complete = true,
};

static void expect_line(writer *write, const struct transfer_record *record,
                        struct access_details details, const char *expected)
{
    struct buffer out = {0};

    write(&out, record, &details);
    assert_string_equal(out.data, expected);
    buffer_free(&out);
}

TEST(squid_line_tells_a_miss_from_a_hit)
{
    expect_line(access_write_squid, &range,
                (struct access_details){.result = "miss", .content_type = "text/plain; charset=x"},
                "1700000001.750   1500 2001:db8::7 TCP_MISS/206 1000 GET "
                "http://example.org/a.iso?v=1 - HIER_DIRECT/198.51.100.1 text/plain\n");
    expect_line(access_write_squid, &range, (struct access_details){.result = "hit"},
                "1700000001.750   1500 2001:db8::7 TCP_HIT/206 1000 GET "
                "http://example.org/a.iso?v=1 - HIER_NONE/- -\n");
}

TEST(lancache_line_names_the_service_the_host_and_the_range)
{
    expect_line(access_write_lancache, &range,
                (struct access_details){
                    .result = "hit", .rule = "games", .user_agent = "a b", .range = "bytes=0-999"},
                "[games] 2001:db8::7 / - - - [14/Nov/2023:22:13:21 +0000] "
                "\"GET /a.iso?v=1 HTTP/1.1\" 206 1000 \"-\" \"a b\" \"HIT\" \"example.org\" "
                "\"bytes=0-999\"\n");
}

TEST(odd_bytes_cannot_add_a_field_or_a_line)
{
    struct transfer_record odd = {.url = "http://[::1]/a b\"\\\n\xff"};
    struct access_details details = {.user_agent = "x\" \"\x1b", .content_type = "a\tb"};

    expect_line(access_write_squid, &odd, details,
                "0.000      0 - TCP_MISS_ABORTED/000 0 - http://[::1]/a%20b%22%5C%0A%FF - "
                "HIER_NONE/- a%09b\n");
    expect_line(access_write_lancache, &odd, details,
                "[\\x5B::1\\x5D] - / - - - [01/Jan/1970:00:00:00 +0000] "
                "\"- /a\\x20b\\x22\\x5C\\x0A\\xFF HTTP/1.1\" 0 0 \"-\" \"x\\x22 \\x22\\x1B\" "
                "\"MISS\" \"[::1]\" \"-\"\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(squid_line_tells_a_miss_from_a_hit),
        cmocka_unit_test(lancache_line_names_the_service_the_host_and_the_range),
        cmocka_unit_test(odd_bytes_cannot_add_a_field_or_a_line),
    };

    setenv("TZ", "UTC", 1);
    tzset();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
