#include "appliance/config/domain_rules.h"

#include "tests/appliance/unit.h"

#define NOW 1893974400

static bool is_due(int every, json_int_t changed, const char *next_secrets)
{
    return domain_password_is_due(
        own_json(json_pack("{s:i, s:I, s:s}", "password_every", every, "password_changed", changed,
                           "next_secrets", next_secrets)),
        NOW);
}

static void a_password_is_due_after_its_period_or_if_its_date_is_unknown_or_absurd(void **state)
{
    assert_false(is_due(WEEK_SECONDS, NOW - WEEK_SECONDS + 1, ""));
    assert_false(is_due(WEEK_SECONDS, NOW + HOUR_SECONDS, ""));
    assert_true(is_due(WEEK_SECONDS, NOW - WEEK_SECONDS, ""));
    assert_true(is_due(WEEK_SECONDS, 0, ""));
    assert_true(is_due(WEEK_SECONDS, NOW + YEAR_SECONDS, ""));
}

static void a_change_that_has_begun_is_finished_even_if_no_more_are_wanted(void **state)
{
    assert_false(is_due(0, 0, ""));
    assert_true(is_due(0, NOW, "prepared"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_password_is_due_after_its_period_or_if_its_date_is_unknown_or_absurd),
        cmocka_unit_test(a_change_that_has_begun_is_finished_even_if_no_more_are_wanted),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
