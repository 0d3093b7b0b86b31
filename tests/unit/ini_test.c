#include "unit.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/ini.h"

static int record(void *context, const struct ini_entry *entry, struct error *err)
{
    if (!entry->key)
        buffer_printf(context, "[%s]", entry->section);
    else if (strcmp(entry->key, "refuse") == 0)
        return error_set(err, "refused");
    else
        buffer_printf(context, "%s.%s=<%s>", entry->section, entry->key, entry->value);
    return 0;
}

/* `expected` is the entries, followed by the error if there is one. */
static void expect(const char *text, const char *expected)
{
    struct buffer seen = {0};
    struct error err;

    if (ini_read_text("f", text, record, &seen, &err) < 0)
        buffer_add_text(&seen, err.text);
    assert_string_equal(buffer_text(&seen), expected);
    buffer_free(&seen);
}

TEST(keys_belong_to_the_last_heading)
{
    expect("", "");
    expect("a=1\n[x]\n[y z] # note\nb: c=d\n[y z]", ".a=<1>[x][y z]y z.b=<c=d>[y z]");
}

TEST(indentation_means_nothing)
{
    expect("a = 1\n\t b\t=\t2 \r\n  [x]\n  # c = 3\n", ".a=<1>.b=<2>[x]");
}

TEST(no_break_space_is_a_blank_outside_quotes)
{
    expect("\u00a0a\u00a0=\u00a01\u00a02\nb = '\u00a0'", ".a=<1 2>.b=<\u00a0>");
}

TEST(a_comment_follows_a_blank)
{
    expect("a = 1 2 # x\nb = 1\t; x\nc = x#y;z\nd = # x\ne =",
           ".a=<1 2>.b=<1>.c=<x#y;z>.d=<>.e=<>");
}

TEST(quotes_protect_a_value)
{
    expect("a = \" x # y \" # z\nb = 'x ; \"'\nc = it's", ".a=< x # y >.b=<x ; \">.c=<it's>");
    expect("a = \"x", "f:1: quotes must enclose the whole value: \"x");
    expect("a = 'x' y", "f:1: quotes must enclose the whole value: 'x' y");
}

TEST(a_long_value_stays_whole)
{
    struct buffer text = {0}, expected = {0};

    buffer_printf(&text, "a = %05000d\nb = 2", 1);
    buffer_printf(&expected, ".a=<%05000d>.b=<2>", 1);
    expect(text.data, expected.data);
    buffer_free(&text);
    buffer_free(&expected);
}

TEST(the_first_error_ends_the_reading_and_names_its_line)
{
    expect("[x]\n\nrefuse = 1\nb = 2", "[x]f:3: refused");
    expect("\nword\nb = 2", "f:2: \"word\" is neither \"key = value\" nor \"[section]\"");
    expect("listen a:1", "f:1: \"listen a:1\" is neither \"key = value\" nor \"[section]\"");
    expect("= 1", "f:1: \"= 1\" is neither \"key = value\" nor \"[section]\"");
    expect("[x", "f:1: \"[x\" is neither \"key = value\" nor \"[section]\"");
    expect("[x] a = 1", "f:1: \"[x] a = 1\" is neither \"key = value\" nor \"[section]\"");
    expect("[12345678901234567890123456789012345678901234567890]",
           "f:1: a heading may have at most 49 characters");
}

TEST(a_file_from_windows_reads_the_same)
{
    static const char utf16[] = "\xff\xfe[\0x\0]\0\r\0\n\0k\0=\0v\0\r\0\n";
    char path[] = "/tmp/lfcache-ini-XXXXXX";
    int fd = mkstemp(path);
    struct buffer seen = {0};
    struct error err;

    assert_int_equal(write(fd, utf16, sizeof utf16), sizeof utf16);
    close(fd);
    assert_int_equal(ini_read_file(path, record, &seen, &err), 0);
    unlink(path);
    assert_string_equal(buffer_text(&seen), "[x]x.k=<v>");
    assert_int_equal(ini_read_file(path, record, &seen, &err), -1);
    assert_contains(err.text, path);
    buffer_free(&seen);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keys_belong_to_the_last_heading),
        cmocka_unit_test(indentation_means_nothing),
        cmocka_unit_test(no_break_space_is_a_blank_outside_quotes),
        cmocka_unit_test(a_comment_follows_a_blank),
        cmocka_unit_test(quotes_protect_a_value),
        cmocka_unit_test(a_long_value_stays_whole),
        cmocka_unit_test(the_first_error_ends_the_reading_and_names_its_line),
        cmocka_unit_test(a_file_from_windows_reads_the_same),
    };

    return cmocka_run_group_tests_name("ini", tests, NULL, NULL);
}
