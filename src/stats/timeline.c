#include "stats/timeline.h"

#include "base/clock.h"
#include "base/json.h"
#include "base/json_member.h"

static const struct {
    const char *name;
    uint64_t step_seconds;
} periods[TIMELINE_PERIODS] = {
    {"hour", 3600 / TIMELINE_STEPS},
    {"day", SECONDS_PER_DAY / TIMELINE_STEPS},
    {"month", 30 * SECONDS_PER_DAY / TIMELINE_STEPS},
    {"year", SECONDS_PER_DAY},
};

static const char *const flow_names[FLOWS] = {"delivered", "fetched"};

/* Where the period holds the step that has `older_steps` before it. */
static size_t slot_of(const struct period *period, size_t older_steps)
{
    return (period->newest + 1 + older_steps) % TIMELINE_STEPS;
}

void timeline_add(struct timeline *timeline, uint64_t unix_seconds, const uint64_t bytes[FLOWS])
{
    for (size_t i = 0; i < TIMELINE_PERIODS; i++) {
        struct period *period = &timeline->periods[i];
        uint64_t step = unix_seconds / periods[i].step_seconds;
        uint64_t passed = step > period->newest ? step - period->newest : 0;

        /* A clock that was wrong by more than the period must not stop it for good. */
        if (step + TIMELINE_STEPS <= period->newest)
            *period = (struct period){.newest = step};
        for (size_t flow = 0; flow < FLOWS; flow++) {
            for (size_t older = 0; older < MIN(passed, TIMELINE_STEPS); older++)
                period->bytes[flow][slot_of(period, older)] = 0;
            period->bytes[flow][(period->newest + passed) % TIMELINE_STEPS] += bytes[flow];
        }
        period->newest += passed;
    }
}

void timeline_write(const struct timeline *timeline, struct buffer *out, const char *member)
{
    json_open(out, member, '{');
    for (size_t i = 0; i < TIMELINE_PERIODS; i++) {
        const struct period *period = &timeline->periods[i];

        json_open(out, periods[i].name, '{');
        json_add_number(out, "step", periods[i].step_seconds);
        json_add_number(out, "end", (period->newest + 1) * periods[i].step_seconds);
        for (size_t flow = 0; flow < FLOWS; flow++) {
            json_open(out, flow_names[flow], '[');
            for (size_t older = 0; older < TIMELINE_STEPS; older++)
                json_add_number(out, NULL, period->bytes[flow][slot_of(period, older)]);
            json_close(out, ']');
        }
        json_close(out, '}');
    }
    json_close(out, '}');
}

void timeline_restore(struct timeline *timeline, const json_t *object)
{
    for (size_t i = 0; i < TIMELINE_PERIODS; i++) {
        const json_t *saved = json_object_get(object, periods[i].name);
        struct period *period = &timeline->periods[i];
        uint64_t ended_steps = count_of(saved, "end") / periods[i].step_seconds;

        if (count_of(saved, "step") != periods[i].step_seconds || ended_steps == 0)
            continue;
        period->newest = ended_steps - 1;
        for (size_t flow = 0; flow < FLOWS; flow++)
            for (size_t older = 0; older < TIMELINE_STEPS; older++)
                period->bytes[flow][slot_of(period, older)] =
                    as_count(json_array_get(json_object_get(saved, flow_names[flow]), older));
    }
}
