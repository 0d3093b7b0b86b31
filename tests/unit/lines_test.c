#include "tests/unit/unit.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include "base/buffer.h"
#include "base/input.h"
#include "base/lines.h"

struct memory_file {
    int fd;
    char path[32];
};

static struct memory_file file_of(const void *data, size_t bytes)
{
    struct memory_file file = {.fd = memfd_create("input", 0)};

    assert_int_equal(write(file.fd, data, bytes), bytes);
    snprintf(file.path, sizeof file.path, "/proc/self/fd/%d", file.fd);
    return file;
}

/* `expected` has "NUMBER:TEXT|" for a line, "NUMBER?|" for an unusable one and "!" for a failure.
 */
static void expect_lines(const void *data, size_t bytes, const char *expected)
{
    struct memory_file file = file_of(data, bytes);
    struct buffer seen = {0};
    struct error err;
    struct line line;
    struct lines *lines = lines_open(file.path, &err);
    enum lines_result result;

    assert_non_null(lines);
    while ((result = lines_next(lines, &line, &err)) > LINES_END)
        if (result == LINES_READ)
            buffer_printf(&seen, "%d:%.8s|", (int)line.number, line.text);
        else
            buffer_printf(&seen, "%d?|", (int)line.number);
    buffer_add_text(&seen, result == LINES_FAILED ? "!" : "");
    assert_string_equal(buffer_text(&seen), expected);
    buffer_free(&seen);
    lines_close(lines);
    close(file.fd);
}

#define EXPECT_LINES(literal, expected) expect_lines(literal, sizeof(literal) - 1, expected)

static void add_gzip_member(struct buffer *buffer, const char *text)
{
    unsigned char packed[128];
    z_stream gzip = {.next_in = (Bytef *)text,
                     .avail_in = (uInt)strlen(text),
                     .next_out = packed,
                     .avail_out = sizeof packed};

    deflateInit2(&gzip, 1, Z_DEFLATED, MAX_WBITS + 16, 8, Z_DEFAULT_STRATEGY);
    assert_int_equal(deflate(&gzip, Z_FINISH), Z_STREAM_END);
    buffer_add(buffer, packed, gzip.total_out);
    deflateEnd(&gzip);
}

TEST(every_line_ending_is_one)
{
    EXPECT_LINES("", "");
    EXPECT_LINES("a\nb\r\nc\rd", "1:a|2:b|3:c|4:d|");
    EXPECT_LINES("abc\r\n\r\n\nd\r", "1:abc|2:|3:|4:d|");
}

TEST(wide_text_and_marks_come_out_as_plain_utf8)
{
    EXPECT_LINES("\xef\xbb\xbfx\n\xef\xbb\xbfy", "1:x|2:y|");
    EXPECT_LINES("\xff\xfe\xe9\0\r\0\n\0y\0", "1:\xc3\xa9|2:y|");
    EXPECT_LINES("\xfe\xff\0x\0\n\xd8\x3d\xde\x00", "1:x|2:\xf0\x9f\x98\x80|");
    EXPECT_LINES("x\0\n\0y\0", "1:x|2:y|");
    EXPECT_LINES("\xff\xfe\0\0x\0\0\0", "1:x|");
    EXPECT_LINES("\xff\xfex\0\n\0\x00\xdcy\0", "1:x|!");
}

TEST(an_unusable_line_costs_only_itself)
{
    struct buffer text = {0};

    buffer_printf(&text, "%0*d\r\n%0*d\r\n%0*d\r\nlast", LINE_LIMIT_BYTES, 0, LINE_LIMIT_BYTES + 1,
                  0, 5 * LINE_LIMIT_BYTES, 0);
    expect_lines(text.data, text.length, "1:00000000|2?|3?|4:last|");
    EXPECT_LINES("first\nx\0y\nz", "1:first|2?|3:z|");
    buffer_free(&text);
}

TEST(compressed_text_is_read_up_to_its_fault)
{
    struct buffer gzip = {0};
    char zstd[128];
    size_t frame = ZSTD_compress(zstd, sizeof zstd / 2, "one\ntwo\n", 8, 1);

    add_gzip_member(&gzip, "one\nt");
    add_gzip_member(&gzip, "wo\n");
    expect_lines(gzip.data, gzip.length, "1:one|2:two|");
    expect_lines(gzip.data, gzip.length - 1, "1:one|2:two|!");
    memcpy(zstd + frame, zstd, frame);
    expect_lines(zstd, 2 * frame, "1:one|2:two|3:one|4:two|");
    expect_lines(zstd, frame + 6, "1:one|2:two|!");
    buffer_free(&gzip);
}

TEST(a_stream_leaves_its_fault_with_the_input)
{
    struct buffer gzip = {0};
    struct error err;
    char text[16] = "";

    add_gzip_member(&gzip, "payload");

    struct memory_file file = file_of(gzip.data, gzip.length - 2);
    struct input *input = input_open(file.path, &err);
    FILE *stream = input_stream(input);
    assert_int_equal(fread(text, 1, sizeof text, stream), 7);
    assert_string_equal(text, "payload");
    fclose(stream);
    assert_int_equal(input_check(input, &err), -1);
    assert_contains(err.text, "cut short");
    input_close(input);
    close(file.fd);
    buffer_free(&gzip);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_line_ending_is_one),
        cmocka_unit_test(wide_text_and_marks_come_out_as_plain_utf8),
        cmocka_unit_test(an_unusable_line_costs_only_itself),
        cmocka_unit_test(compressed_text_is_read_up_to_its_fault),
        cmocka_unit_test(a_stream_leaves_its_fault_with_the_input),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
