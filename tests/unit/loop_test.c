/* The event loop and the helper pool. */
#include "base/loop.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include "base/pool.h"
#include "base/random.h"
#include "tests/unit/unit.h"

enum { MANY = 200 };

static struct loop *loop;
static size_t calls, calls_wanted;

static void count_call(void)
{
    if (++calls == calls_wanted)
        loop_stop(loop);
}

static void run_for(size_t wanted)
{
    calls = 0;
    calls_wanted = wanted;
    loop_run(loop);
    assert_int_equal(calls, wanted);
    loop_destroy(loop);
}

static void begin(void)
{
    loop = loop_create(&(struct error){0});
    assert_non_null(loop);
}

static struct timer timers[MANY];

static void expect_in_order(struct timer *timer)
{
    static int64_t latest_ms;

    assert_true(timer->deadline_ms >= latest_ms);
    assert_true(timer->deadline_ms <= loop_now_ms(loop));
    assert_int_equal((timer - timers) % 2, 1);
    latest_ms = timer->deadline_ms;
    count_call();
}

TEST(timers_expire_in_order_after_being_moved_or_cancelled)
{
    struct random random = {1};

    begin();
    for (size_t i = 0; i < 2 * MANY; i++) {
        timers[i % MANY].expired = expect_in_order;
        loop_set_timer(loop, &timers[i % MANY], (int64_t)random_below(&random, 20));
    }
    for (size_t i = 0; i < MANY; i += 2)
        loop_cancel_timer(loop, &timers[i]);
    run_for(MANY / 2);
}

static struct watch watches[2];

static void end_both_watches(struct watch *watch UNUSED, uint32_t events)
{
    assert_int_equal(events, EPOLLIN);
    for (size_t i = 0; i < 2; i++)
        loop_watch(loop, &watches[i], 0);
    count_call();
}

TEST(watch_that_is_ended_misses_the_event_already_taken_for_it)
{
    begin();
    for (size_t i = 0; i < 2; i++) {
        watches[i] = (struct watch){.ready = end_both_watches, .fd = eventfd(1, EFD_CLOEXEC)};
        assert_int_equal(loop_watch(loop, &watches[i], EPOLLIN), 0);
    }
    run_for(1);
    for (size_t i = 0; i < 2; i++)
        close(watches[i].fd);
}

static void count_task(struct task *task UNUSED)
{
    count_call();
}

static void never_run(struct task *task UNUSED)
{
    fail_msg("a cancelled task ran");
}

TEST(task_runs_once_however_often_it_is_posted)
{
    struct task cancelled = {.run = never_run}, repeated = {.run = count_task};

    begin();
    loop_post(loop, &cancelled);
    loop_post(loop, &repeated);
    loop_post(loop, &repeated);
    loop_cancel_task(loop, &cancelled);
    run_for(1);
}

struct errand {
    struct job job;
    pid_t worked_on;
};

static void note_thread(struct job *job)
{
    container_of(job, struct errand, job)->worked_on = gettid();
}

static void expect_back_from_a_helper(struct task *task)
{
    const struct errand *errand = container_of(task, struct errand, job.done);

    assert_int_equal(gettid(), getpid());
    assert_true(errand->worked_on && errand->worked_on != getpid());
    count_call();
}

TEST(jobs_work_on_a_helper_and_finish_on_the_loop)
{
    static struct errand errands[MANY];
    struct pool *pool = pool_create("test", 3);

    begin();
    for (size_t i = 0; i < MANY; i++) {
        errands[i].job = (struct job){.work = note_thread, .done.run = expect_back_from_a_helper};
        pool_submit(pool, &errands[i].job, loop);
    }
    pool_destroy(pool);
    run_for(MANY);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(timers_expire_in_order_after_being_moved_or_cancelled),
        cmocka_unit_test(watch_that_is_ended_misses_the_event_already_taken_for_it),
        cmocka_unit_test(task_runs_once_however_often_it_is_posted),
        cmocka_unit_test(jobs_work_on_a_helper_and_finish_on_the_loop),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
