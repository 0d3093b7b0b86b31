/* The timeline, the rankings and the rates behind the status page. */
#include <stdio.h>

#include "base/clock.h"
#include "base/json_member.h"
#include "stats/meter.h"
#include "stats/ranking.h"
#include "stats/services.h"
#include "stats/timeline.h"
#include "unit.h"

enum { NOON = 1800014400, HOUR = 3600, NEWEST = TIMELINE_STEPS - 1, PLACES = 256 };

static json_t *parse(struct buffer *text)
{
    json_t *value = json_loads(text->data, 0, NULL);

    assert_non_null(value);
    buffer_free(text);
    return value;
}

static json_t *written(const struct timeline *timeline)
{
    struct buffer text = {0};

    timeline_write(timeline, &text, NULL);
    return parse(&text);
}

static void deliver(struct timeline *timeline, uint64_t time, uint64_t bytes)
{
    timeline_add(timeline, time, (uint64_t[FLOWS]){[FLOW_DELIVERED] = bytes});
}

static uint64_t delivered(const struct timeline *timeline, const char *period, size_t step)
{
    json_t *all = written(timeline);
    uint64_t bytes =
        as_count(json_array_get(json_object_get(json_object_get(all, period), "delivered"), step));

    json_decref(all);
    return bytes;
}

TEST(traffic_ages_out_of_the_hour_and_stays_in_the_day)
{
    struct timeline timeline = {0};

    deliver(&timeline, NOON, 5);
    deliver(&timeline, NOON + HOUR - 1, 7);
    assert_int_equal(delivered(&timeline, "hour", 0), 5);
    deliver(&timeline, NOON + HOUR, 0);
    assert_int_equal(delivered(&timeline, "hour", NEWEST - 1), 7);
    assert_int_equal(delivered(&timeline, "hour", NEWEST), 0);
    assert_int_equal(delivered(&timeline, "day", NEWEST - TIMELINE_STEPS / 24), 5);
}

TEST(time_passes_while_lfcd_is_stopped)
{
    struct timeline before = {0}, after = {0};

    deliver(&before, NOON, 5);

    json_t *saved = written(&before);
    timeline_restore(&after, saved);
    json_decref(saved);
    deliver(&after, NOON + 3 * SECONDS_PER_DAY, 0);
    assert_int_equal(delivered(&after, "year", NEWEST - 3), 5);
    for (size_t step = 0; step < TIMELINE_STEPS; step++)
        assert_int_equal(delivered(&after, "day", step), 0);
}

TEST(clock_that_goes_back_loses_no_new_bytes)
{
    struct timeline timeline = {0};

    deliver(&timeline, NOON, 5);
    deliver(&timeline, NOON - 60, 7);
    assert_int_equal(delivered(&timeline, "hour", NEWEST), 12);
    deliver(&timeline, NOON - 2 * HOUR, 1);
    deliver(&timeline, NOON - 2 * HOUR + 10, 2);
    assert_int_equal(delivered(&timeline, "hour", NEWEST - 1), 1);
}

static uint64_t total_requests(const struct ranking *ranking)
{
    uint64_t total = ranking->rest.requests;

    table_for_each(link, &ranking->names)
        total += container_of(link, struct ranked, link)->traffic.requests;
    return total;
}

TEST(heavy_name_outlasts_a_flood_of_light_ones)
{
    struct ranking ranking = {.places = PLACES};
    struct buffer text = {0};

    for (int i = 0; i < 20 * PLACES; i++) {
        char name[16];

        snprintf(name, sizeof name, "%d", i);
        ranking_add(&ranking, name, &(struct traffic){.requests = 1, .bytes = 1});
        if (i % PLACES == 0)
            ranking_add(&ranking, "heavy",
                        &(struct traffic){.requests = 1, .bytes = 20, .bytes_fetched = 10});
    }
    assert_in_range(ranking.names.count, PLACES / 2, PLACES);
    assert_int_equal(total_requests(&ranking), 20 * PLACES + 20);
    ranking_write(&ranking, 2, &text, NULL);

    json_t *top = parse(&text);
    assert_string_equal(text_of(json_array_get(top, 0), "name"), "heavy");
    assert_int_equal(count_of(json_array_get(top, 0), "bytes_saved"), 200);
    assert_int_equal(count_of(json_array_get(top, 1), "bytes_saved"), 1);
    json_decref(top);
    ranking_clear(&ranking);
}

TEST(long_name_keeps_one_place_across_a_restart)
{
    struct ranking before = {.places = PLACES}, after = before;
    struct buffer text = {0};
    char name[2 * RANKING_NAME_LIMIT] = "";

    memset(name, 'x', sizeof name - 1);
    ranking_add(&before, name, &(struct traffic){.requests = 1, .bytes = 1});
    ranking_write(&before, 1, &text, NULL);

    json_t *saved = parse(&text);
    ranking_restore(&after, saved);
    ranking_add(&after, name, &(struct traffic){.requests = 1, .bytes = 1});
    assert_int_equal(after.names.count, 1);
    assert_int_equal(total_requests(&after), 2);
    json_decref(saved);
    ranking_clear(&before);
    ranking_clear(&after);
}

TEST(savings_of_the_first_release_are_read_back)
{
    json_t *saved = json_loads("{\"requests\":3,\"bytes\":30,\"bytes_saved\":20}", 0, NULL);
    struct traffic traffic = traffic_read(saved);

    assert_int_equal(bytes_saved(traffic.bytes, traffic.bytes_fetched), 20);
    json_decref(saved);
}

TEST(rate_is_that_of_the_last_seconds)
{
    struct meter meter = {0};
    int64_t now_ms = 1000;
    double rate;

    assert_false(meter_read(&meter, now_ms, GiB(1), &rate));
    assert_true(meter_read(&meter, now_ms += 500, GiB(1) + 50, &rate));
    assert_int_equal((int)rate, 100);
    for (int i = 0; i < 4; i++)
        assert_true(meter_read(&meter, now_ms += 1000, GiB(1) + 50, &rate));
    assert_int_equal((int)rate, 0);
    assert_false(meter_read(&meter, now_ms + 60000, GiB(2), &rate));
}

TEST(services_past_the_limit_count_as_other)
{
    for (unsigned i = 1; i < 2 * MAX_SERVICES; i++) {
        char label[16];

        snprintf(label, sizeof label, "%u", i);
        assert_int_equal(service_number(label), i < MAX_SERVICES ? i : SERVICE_OTHER);
    }
    assert_string_equal(service_label(service_number("7")), "7");
    assert_int_equal(service_count(), MAX_SERVICES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(traffic_ages_out_of_the_hour_and_stays_in_the_day),
        cmocka_unit_test(time_passes_while_lfcd_is_stopped),
        cmocka_unit_test(clock_that_goes_back_loses_no_new_bytes),
        cmocka_unit_test(heavy_name_outlasts_a_flood_of_light_ones),
        cmocka_unit_test(long_name_keeps_one_place_across_a_restart),
        cmocka_unit_test(savings_of_the_first_release_are_read_back),
        cmocka_unit_test(rate_is_that_of_the_last_seconds),
        cmocka_unit_test(services_past_the_limit_count_as_other),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
