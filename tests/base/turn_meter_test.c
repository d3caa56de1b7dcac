/* The loop is charged with the time for which its turns compute, and with no other. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <string.h>
#include <time.h>

#include "base/host.h"
#include "base/log.h"

static struct turn_meter meter;
static uint64_t now, processor_ns;
static unsigned readings, warnings;

static uint64_t read_made_up_time(void)
{
    readings++;
    return processor_ns;
}

static void count_warning(enum log_level level, const char *text)
{
    warnings += level == LOG_LEVEL_WARNING && strstr(text, "ceiling");
}

static int start(void **state)
{
    now = SECOND;
    processor_ns = 7 * SECOND;
    turn_meter_init(&meter, read_made_up_time);
    readings = warnings = 0;
    log_set_sink(count_warning);
    return 0;
}

static void turn(uint64_t computing_ns, uint64_t stopped_ns)
{
    uint64_t began = now;

    now += computing_ns + stopped_ns;
    processor_ns += computing_ns;
    turn_meter_count(&meter, began, now);
}

static void only_a_turn_above_the_ceiling_is_counted_as_over_it(void **state)
{
    turn(TURN_CEILING, 0);
    assert_int_equal(meter.counts.over_ceiling, 0);
    turn(TURN_CEILING + 1, 0);
    turn(TURN_CEILING / 2, 0);
    assert_int_equal(meter.counts.turns, 3);
    assert_int_equal(meter.counts.over_ceiling, 1);
    assert_int_equal(meter.counts.longest_ns, TURN_CEILING + 1);
}

static void a_frozen_turn_is_charged_neither_with_the_pause_nor_with_earlier_work(void **state)
{
    for (unsigned i = 0; i < 100001; i++) {
        processor_ns += 2 * MICROSECOND; /* the look at I/O events */
        turn(i % 1000 < 500 ? 100 * MICROSECOND : 0, 0);
    }
    turn(MILLISECOND, 60 * SECOND);
    assert_in_range(meter.counts.longest_ns, MILLISECOND, 2 * MILLISECOND);
    assert_int_equal(meter.counts.over_ceiling + warnings, 0);
}

static void a_loaded_machine_does_not_hide_a_long_turn(void **state)
{
    for (unsigned i = 0; i < 100001; i++)
        turn(MICROSECOND, MILLISECOND);
    turn(TURN_CEILING + TURN_READING_WORK, SECOND);
    assert_int_equal(meter.counts.over_ceiling, 1);
    assert_in_range(meter.counts.longest_ns, TURN_CEILING, TURN_CEILING + TURN_READING_WORK);
}

static void short_turns_share_a_reading_of_the_processor_time(void **state)
{
    for (unsigned i = 0; i < 10 * TURN_READING_TURNS; i++) {
        now += SECOND;
        turn(10 * MICROSECOND, 0);
    }
    assert_int_equal(readings, 10);
}

static void long_turns_are_all_counted_but_seldom_logged(void **state)
{
    for (unsigned i = 0; i < 5; i++)
        turn(2 * TURN_CEILING, 0);
    assert_int_equal(warnings, 1);
    now += TURN_WARNING_INTERVAL;
    turn(2 * TURN_CEILING, 0);
    assert_int_equal(warnings, 2);
    assert_int_equal(meter.counts.over_ceiling, 6);
}

static uint64_t read_real_time(void)
{
    struct timespec used;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return (uint64_t)used.tv_sec * SECOND + (uint64_t)used.tv_nsec;
}

static void await_next_turn(void)
{
    for (uint64_t turns = host_turn_counts()->turns; host_turn_counts()->turns == turns;)
        fiber_yield();
}

/* A sleeping thread stands for one that is not run. */
static void sleep_then_compute(void *done)
{
    nanosleep(&(struct timespec){.tv_nsec = 2 * TURN_CEILING}, NULL);
    await_next_turn();
    for (uint64_t until = read_real_time() + 2 * TURN_CEILING; read_real_time() < until;)
        continue;
    await_next_turn();
    *(bool *)done = true;
}

static void the_real_loop_counts_a_turn_that_computes_but_not_one_that_is_stopped(void **state)
{
    bool done = false;

    assert_int_equal(host_init(0), 0);
    fiber_start(NULL, sleep_then_compute, &done);
    host_run(&done);
    assert_int_equal(host_turn_counts()->over_ceiling, 1);
    assert_true(host_turn_counts()->longest_ns > TURN_CEILING);
    assert_int_equal(warnings, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(only_a_turn_above_the_ceiling_is_counted_as_over_it, start),
        cmocka_unit_test_setup(a_frozen_turn_is_charged_neither_with_the_pause_nor_with_earlier_work, start),
        cmocka_unit_test_setup(a_loaded_machine_does_not_hide_a_long_turn, start),
        cmocka_unit_test_setup(short_turns_share_a_reading_of_the_processor_time, start),
        cmocka_unit_test_setup(long_turns_are_all_counted_but_seldom_logged, start),
        cmocka_unit_test_setup(the_real_loop_counts_a_turn_that_computes_but_not_one_that_is_stopped, start),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
