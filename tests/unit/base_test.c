#include "tests/unit/unit.h"

#include "base/address.h"
#include "base/alloc.h"
#include "base/buffer.h"
#include "base/masking.h"
#include "base/option.h"
#include "base/size.h"
#include "base/suggest.h"
#include "base/table.h"

TEST(sizes_are_read_as_people_type_them)
{
    static const struct {
        const char *text;
        uint64_t bytes;
    } good[] = {{"0", 0},          {"4096", 4096},      {"500K", KiB(500)},
                {"10GB", GiB(10)}, {"1.5g", MiB(1536)}, {"10 GiB", GiB(10)},
                {"2T", GiB(2048)}, {".5M", KiB(512)}};
    static const char *const bad[] = {"", "-1", "G", "1X", "1.5", "1,5G", "1e3", "99999999999T"};
    struct error err;
    uint64_t bytes;

    for (size_t i = 0; i < ARRAY_LENGTH(good); i++) {
        assert_int_equal(size_parse(good[i].text, &bytes, &err), 0);
        assert_int_equal(bytes, good[i].bytes);
    }
    for (size_t i = 0; i < ARRAY_LENGTH(bad); i++) {
        assert_int_equal(size_parse(bad[i], &bytes, &err), -1);
        assert_contains(err.text, bad[i]);
    }
    assert_string_equal(size_format(MiB(1536)).text, "1.5 GiB");
    assert_string_equal(size_format(MiB(1) - 1).text, "1.0 MiB");
}

TEST(numbers_end_at_64_bits)
{
    uint64_t number;

    assert_true(number_parse("018446744073709551615", &number));
    assert_int_equal(number, UINT64_MAX);
    assert_false(number_parse("18446744073709551616", &number));
    assert_false(number_parse("18446744073709551620", &number));
    assert_false(number_parse("\xb2", &number));
}

TEST(durations_default_to_seconds)
{
    struct error err;
    int64_t ms;

    assert_int_equal(duration_parse("1.5", &ms, &err), 0);
    assert_int_equal(ms, 1500);
    assert_int_equal(duration_parse("2 m", &ms, &err), 0);
    assert_int_equal(ms, 120000);
    assert_int_equal(duration_parse("soon", &ms, &err), -1);
}

TEST(mapped_addresses_are_plain_ipv4)
{
    struct address address;
    struct network network;
    struct error err;

    assert_int_equal(address_parse("[::ffff:192.0.2.129]:80", &address, &err), 0);
    assert_string_equal(address_format(&address).text, "192.0.2.129:80");
    assert_int_equal(network_parse("192.0.2.128/25", &network, &err), 0);
    assert_true(network_contains(&network, &address));
    assert_int_equal(network_parse("192.0.2.0/25", &network, &err), 0);
    assert_false(network_contains(&network, &address));
    assert_int_equal(network_parse("192.0.2.0/33", &network, &err), -1);
    assert_int_equal(address_parse("::1:80", &address, &err), -1);
}

static struct address_text masked(const char *text, enum masking masking)
{
    struct address address;

    assert_int_equal(address_parse(text, &address, &(struct error){0}), 0);
    return address_mask(&address, masking);
}

TEST(masked_client_shows_no_more_than_is_asked)
{
    struct address_text hash = masked("192.0.2.77:1000", MASKING_HASH);

    assert_string_equal(masked("192.0.2.77:1000", MASKING_FULL).text, "192.0.2.77:1000");
    assert_string_equal(masked("192.0.2.77:1000", MASKING_SUBNET).text, "192.0.2.0");
    assert_string_equal(masked("[2001:db8:1:2::9]:1000", MASKING_SUBNET).text, "2001:db8:1::");
    assert_string_equal(masked("192.0.2.77:1000", MASKING_OFF).text, "-");
    assert_int_equal(strspn(hash.text, "0123456789abcdef"), 12);
    assert_string_equal(masked("[::ffff:192.0.2.77]:2000", MASKING_HASH).text, hash.text);
    assert_string_not_equal(masked("192.0.2.78:1000", MASKING_HASH).text, hash.text);
}

TEST(network_around_an_address_may_end_inside_a_byte)
{
    struct address address;

    assert_true(address_parse_host("100.127.255.255", &address));

    struct network network = network_around(&address, 10, 64);
    assert_string_equal(network_format(&network).text, "100.64.0.0/10");
}

TEST(table_finds_every_link_while_it_grows)
{
    struct table_link links[1000];
    struct table table = {0};

    for (size_t i = 0; i < ARRAY_LENGTH(links); i++)
        table_insert(&table, &links[i], i / 2);
    table_for_each(link, &table)
        if ((link - links) % 4 == 0)
            table_remove(&table, link);
    for (uint64_t hash = 0; hash < ARRAY_LENGTH(links) / 2; hash++) {
        size_t found = 0;
        for (struct table_link *link = table_find(&table, hash); link; link = table_find_next(link))
            found++;
        assert_int_equal(found, 1 + hash % 2);
    }
    table_free(&table);
}

TEST(buffer_grows_for_long_formats)
{
    struct buffer buffer = {0};

    buffer_printf(&buffer, "%1000s", "x");
    buffer_add_number(&buffer, UINT64_MAX);
    buffer_add_hex(&buffer, "\x01\xfe", 2);
    buffer_consume(&buffer, 999);
    assert_string_equal(buffer_text(&buffer), "x1844674407370955161501fe");
    buffer_free(&buffer);
}

struct settings {
    uint64_t min_size;
    struct option_list ports;
};

static const struct option_spec specs[] = {
    {.name = "min-size",
     .letter = 'm',
     .argument = "SIZE",
     .type = &option_size,
     .offset = offsetof(struct settings, min_size),
     .initial = "1M"},
    {.name = "port",
     .argument = "N",
     .type = &option_number,
     .offset = offsetof(struct settings, ports),
     .repeats = true,
     .splits = true,
     .initial = "443"},
};
static const struct option_table options = {.specs = specs, .count = ARRAY_LENGTH(specs)};

TEST(flags_replace_what_earlier_layers_gave)
{
    char *argv[] = {"test", "--port", "1,2", "file", "--port=3", "-m2K"};
    struct settings settings = {0};
    struct option_list operands = {0};
    struct error err;

    options_init(&options, &settings);
    assert_int_equal(settings.min_size, MiB(1));
    assert_int_equal(options_parse_flags(&options, &settings, 6, argv, &operands, &err), 0);
    assert_int_equal(settings.min_size, KiB(2));
    assert_int_equal(settings.ports.count, 3);
    assert_memory_equal(settings.ports.items, ((uint64_t[]){1, 2, 3}), 3 * sizeof(uint64_t));
    assert_string_equal(*(char **)operands.items, "file");
    free(operands.items);
    options_free(&options, &settings);
}

TEST(unknown_option_gets_the_nearest_name)
{
    struct settings settings = {0};
    struct option_reader reader = {.table = &options, .settings = &settings};
    struct error err;

    assert_int_equal(options_set(&reader, "mni-size", "1", &err), -1);
    assert_contains(err.text, "did you mean \"min-size\"");
    assert_int_equal(options_set(&reader, "Min_Size", "7", &err), 0);
    assert_int_equal(settings.min_size, 7);
}

TEST(only_close_names_are_suggested)
{
    static const char *const names[] = {"listen",       "min-size",     "status",         "top",
                                        "lru",          "cache-dir",    "tls-relay-port", "offline",
                                        "peer-timeout", "stall-timeout"};
    static const struct {
        const char *typed, *meant;
    } cases[] = {{"lisen", "listen"},
                 {"LITSEN", "listen"},
                 {"stats", "status"},
                 {"size", "min-size"},
                 {"cachedir", "cache-dir"},
                 {"cache", "cache-dir"},
                 {"lur", "lru"},
                 {"peer-tmeot", "peer-timeout"},
                 {"stop", NULL},
                 {"mru", NULL},
                 {"online", NULL},
                 {"max-size", NULL},
                 {"timeout", NULL},
                 {"registry", NULL},
                 {"ten", NULL},
                 {"arc", NULL},
                 {"cache-mem", NULL},
                 {"port", NULL},
                 {"x", NULL},
                 {"", NULL}};

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct suggestion suggestion = {.typed = cases[i].typed};

        for (size_t j = 0; j < ARRAY_LENGTH(names); j++)
            suggestion_offer(&suggestion, names[j]);
        if (cases[i].meant)
            assert_contains(suggestion_remedy(&suggestion, "none"), cases[i].meant);
        else
            assert_string_equal(suggestion_remedy(&suggestion, "none"), "none");
    }
}

TEST(unknown_flag_like_no_other_points_to_help)
{
    char *far[] = {"test", "--registry"}, *near[] = {"test", "--prot"};
    struct settings settings = {0};
    struct error err;

    assert_int_equal(options_parse_flags(&options, &settings, 2, far, NULL, &err), -1);
    assert_string_equal(err.text, "unknown option \"--registry\"; --help lists the options");
    assert_int_equal(options_parse_flags(&options, &settings, 2, near, NULL, &err), -1);
    assert_string_equal(err.text, "unknown option \"--prot\"; did you mean \"--port\"?");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_read_as_people_type_them),
        cmocka_unit_test(numbers_end_at_64_bits),
        cmocka_unit_test(durations_default_to_seconds),
        cmocka_unit_test(mapped_addresses_are_plain_ipv4),
        cmocka_unit_test(masked_client_shows_no_more_than_is_asked),
        cmocka_unit_test(network_around_an_address_may_end_inside_a_byte),
        cmocka_unit_test(table_finds_every_link_while_it_grows),
        cmocka_unit_test(buffer_grows_for_long_formats),
        cmocka_unit_test(flags_replace_what_earlier_layers_gave),
        cmocka_unit_test(unknown_option_gets_the_nearest_name),
        cmocka_unit_test(only_close_names_are_suggested),
        cmocka_unit_test(unknown_flag_like_no_other_points_to_help),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
