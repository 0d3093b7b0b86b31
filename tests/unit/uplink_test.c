/* The sharing of uplink-rate, on a simulated clock. */
#include "upstream/uplink.h"

#include "tests/unit/unit.h"

enum { CLIENTS = 3, MAX_DOWNLOADS = 64, CHUNK_BYTES = 16384, SECONDS = 30, RATE = 6 << 20 };

struct download {
    uint8_t client;
    int64_t gap_ms; /* between chunks, if the origin is slow */
    int64_t next_ms;
};

/* Each download reads as fast as it may. Gives each client's bytes a second. */
static void run(uint64_t rate, struct download *downloads, size_t count, uint64_t got[CLIENTS])
{
    struct uplink *uplink = uplink_create();

    uplink_set_rate(uplink, rate);
    for (int64_t now_ms = 0; now_ms < SECONDS * 1000L; now_ms++) {
        for (struct download *each = downloads; each < downloads + count; each++) {
            struct address client = address_from_bytes(
                AF_INET, (uint8_t[]){192, 0, 2, each->client}, (uint16_t)(each - downloads));

            while (each->next_ms <= now_ms) {
                int64_t pause_ms = uplink_charge(uplink, &client, CHUNK_BYTES, now_ms);

                each->next_ms = now_ms + MAX(pause_ms, each->gap_ms);
                got[each->client] += CHUNK_BYTES;
            }
        }
    }
    for (size_t i = 0; i < CLIENTS; i++)
        got[i] /= SECONDS;
    uplink_destroy(uplink);
}

#define assert_about(value, expected)                                                              \
    assert_in_range(value, (expected)*97 / 100, (expected)*103 / 100)

TEST(one_download_gets_the_whole_rate)
{
    for (uint64_t rate = KiB(64); rate <= GiB(1); rate *= 4) {
        uint64_t got[CLIENTS] = {0};

        run(rate, &(struct download){0}, 1, got);
        assert_about(got[0], rate);
    }
}

TEST(more_connections_bring_a_client_no_more)
{
    struct download downloads[MAX_DOWNLOADS] = {{.client = 1}, {.client = 2}, {.client = 2}};
    uint64_t got[CLIENTS] = {0};

    run(RATE, downloads, MAX_DOWNLOADS, got);
    for (size_t i = 0; i < CLIENTS; i++)
        assert_about(got[i], RATE / CLIENTS);
}

TEST(what_a_slow_client_leaves_goes_to_the_others)
{
    struct download downloads[] = {{.client = 0, .gap_ms = 125}, {.client = 1}, {.client = 2}};
    uint64_t got[CLIENTS] = {0}, slow = 8L * CHUNK_BYTES;

    run(RATE, downloads, ARRAY_LENGTH(downloads), got);
    assert_about(got[0], slow);
    assert_about(got[1], (RATE - slow) / 2);
    assert_about(got[2], (RATE - slow) / 2);
}

TEST(idle_time_earns_no_burst_and_no_rate_is_no_limit)
{
    struct uplink *uplink = uplink_create();
    struct address client = address_from_bytes(AF_INET, (uint8_t[]){192, 0, 2, 1}, 0);

    uplink_set_rate(uplink, MiB(1));
    assert_in_range(uplink_charge(uplink, &client, MiB(1), 3600000), 900, 1000);
    uplink_set_rate(uplink, 0);
    assert_int_equal(uplink_charge(uplink, &client, GiB(1), 3600000), 0);
    uplink_destroy(uplink);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_download_gets_the_whole_rate),
        cmocka_unit_test(more_connections_bring_a_client_no_more),
        cmocka_unit_test(what_a_slow_client_leaves_goes_to_the_others),
        cmocka_unit_test(idle_time_earns_no_burst_and_no_rate_is_no_limit),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
