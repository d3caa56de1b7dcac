#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

#include "appliance/admin/access/throttle.h"

static struct throttle throttle;

static int use_up_free_tries(void **state)
{
    memset(&throttle, 0, sizeof throttle);
    for (int i = 0; i < THROTTLE_FREE_TRIES; i++)
        assert_int_equal(throttle_try(&throttle, "guesser", SECOND), 0);
    return 0;
}

static void each_failure_doubles_the_wait_up_to_its_limit(void **state)
{
    uint64_t now = SECOND;
    uint64_t wait = THROTTLE_FIRST_WAIT;

    for (int i = 0; i < 100; i++, wait = MIN(2 * wait, THROTTLE_LONGEST_WAIT)) {
        assert_int_equal(throttle_try(&throttle, "guesser", now), wait);
        assert_int_equal(throttle_try(&throttle, "guesser", now + wait - 1), 1);
        now += wait;
        assert_int_equal(throttle_try(&throttle, "guesser", now), 0);
    }
}

static void a_success_resets_only_its_own_key(void **state)
{
    throttle_reset(&throttle, "other");
    assert_true(throttle_try(&throttle, "guesser", SECOND) > 0);
    throttle_reset(&throttle, "guesser");
    assert_int_equal(throttle_try(&throttle, "guesser", SECOND), 0);
}

static void a_flood_of_other_names_neither_waits_nor_frees_a_guesser(void **state)
{
    char key[32];

    for (int i = 0; i < 3 * THROTTLE_SLOTS; i++) {
        snprintf(key, sizeof key, "name %d", i);
        assert_int_equal(throttle_try(&throttle, key, 2 * SECOND), 0);
    }
    assert_true(throttle_try(&throttle, "guesser", 2 * SECOND) > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(each_failure_doubles_the_wait_up_to_its_limit, use_up_free_tries),
        cmocka_unit_test_setup(a_success_resets_only_its_own_key, use_up_free_tries),
        cmocka_unit_test_setup(a_flood_of_other_names_neither_waits_nor_frees_a_guesser, use_up_free_tries),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
