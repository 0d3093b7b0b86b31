#include "cache/pacer.h"

#include "base/macros.h"
#include "tests/unit/unit.h"

#define RATE MiB(10)

/* The bytes a second that an eager download gets over ten seconds, beside so much demand. */
static uint64_t rate_beside(uint64_t demand_bytes_per_second)
{
    struct pacer pacer = {0};
    struct pacer_reading reading = {.bytes_per_second = RATE};
    uint64_t paced = 0;

    for (reading.now_ms = 0; reading.now_ms < 10000; reading.now_ms += PACER_TICK_MS) {
        reading.origin_bytes += demand_bytes_per_second * PACER_TICK_MS / 1000;
        for (uint64_t bytes = 0; pacer_spend(&pacer, bytes, &reading); paced += bytes) {
            bytes = KiB(16);
            reading.origin_bytes += bytes;
        }
    }
    return paced / 10;
}

TEST(the_background_gets_what_demand_leaves_and_at_least_a_tenth)
{
    assert_in_range(rate_beside(0), RATE / 100 * 99, RATE / 100 * 101);
    assert_in_range(rate_beside(RATE / 10 * 6), RATE / 100 * 39, RATE / 100 * 41);
    assert_in_range(rate_beside(RATE * 50), RATE / 100 * 9, RATE / 100 * 11);
}

TEST(an_idle_hour_saves_up_half_a_second)
{
    struct pacer pacer = {0};
    struct pacer_reading reading = {.now_ms = 3600000, .bytes_per_second = RATE};

    assert_true(pacer_spend(&pacer, RATE / 2 - 1, &reading));
    assert_false(pacer_spend(&pacer, 1, &reading));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_background_gets_what_demand_leaves_and_at_least_a_tenth),
        cmocka_unit_test(an_idle_hour_saves_up_half_a_second),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
