#include "http/ftp.h"

#include "tests/unit/unit.h"

TEST(conditions_and_a_range_apply_to_size_and_time)
{
    static const struct {
        const char *condition, *value, *range;
        unsigned status;
        struct span body;
    } cases[] = {
        {"If-None-Match", "\"10-64\"", "bytes=5-", 304, {0, 0}},
        {"If-None-Match", "\"10-65\"", "", 200, {0, 100}},
        {"If-Range", "\"10-64\"", "bytes=-10", 206, {90, 100}},
        {"If-Range", "\"11-64\"", "bytes=-10", 200, {0, 100}},
        {"Accept", "*/*", "bytes=1-2,5-6", 200, {0, 100}},
        {"Accept", "*/*", "bytes=100-", 416, {0, 0}},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct fields request = {0};
        struct span body;

        fields_add(&request, cases[i].condition, cases[i].value);
        fields_add(&request, "Range", cases[i].range);
        struct response response = ftp_answer((struct ftp_file){100, 16}, &request, 1000, &body);
        assert_int_equal(response.status, cases[i].status);
        assert_memory_equal(&body, &cases[i].body, sizeof body);
        response_free(&response);
        fields_free(&request);
    }
}

TEST(listing_links_each_name_and_keeps_it_text)
{
    static const char *const cases[][2] = {
        {"-rw-r--r-- 1 Jan ftp 5 Jan 01 12:00 a b.iso\r\n", "12:00 <a href=\"a%20b.iso\">a b.iso<"},
        {"drwxr-xr-x 2 ftp 4096 Dec  3  2020 pub\n", "2020 <a href=\"pub/\">pub/</a>\n"},
        {"lrwxrwxrwx 1 0 0 3 Dec 3 2020 now -> v1", "\"now\">now</a> -&#62; v1\n"},
        {"12-03-20  01:00PM  <DIR>  Old Files\r\n", "<a href=\"Old%20Files/\">"},
        {"- 1 0 0 3 Dec 3 2020 a:<b>\"", "\"a%3A%3Cb%3E%22\">a:&#60;b&#62;&#34;</a>"},
        {"total <8>\n", "\ntotal &#60;8&#62;\n"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct ftp_listing listing = {0};
        struct buffer page = {0};

        ftp_listing_begin("/%3Cx/", &page);
        for (const char *c = cases[i][0]; *c; c++)
            ftp_listing_add(&listing, (struct slice){c, 1}, &page);
        ftp_listing_end(&listing, &page);
        assert_contains(page.data, "Index of /&#60;x/");
        assert_contains(page.data, cases[i][1]);
        ftp_listing_free(&listing);
        buffer_free(&page);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(conditions_and_a_range_apply_to_size_and_time),
        cmocka_unit_test(listing_links_each_name_and_keeps_it_text),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
