#include "appliance/admin/access/codes.h"

#include "appliance/config/config.h"
#include "appliance/config/schema.h"
#include "tests/appliance/unit.h"

/* The key of RFC 6238's test vectors, "12345678901234567890". */
#define SECRET "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"

static void a_code_holds_for_its_time_step_and_the_two_beside_it(void **state)
{
    for (int64_t steps = -3; steps <= 3; steps++)
        assert_int_equal(totp_step_of(SECRET, "005924", 1234567890 + 30 * steps),
                         labs(steps) <= 1 ? 1234567890 / 30 : 0);
}

static void only_six_digits_are_a_code_though_blanks_may_part_them(void **state)
{
    static const char *const wrong[] = {"", "5924", "89005924", "9005924", "005925", "005924x"};

    assert_true(totp_step_of(SECRET,
                             " 005\xC2\xA0"
                             "924\r\n",
                             1234567890));
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_false(totp_step_of(SECRET, wrong[i], 1234567890));
}

static const char *hash_after(struct config *config, const char *sql)
{
    struct refusal refusal;

    assert_true(config_run(config, sql, NULL, &refusal));
    return row_text(config_row(config, "SELECT hash FROM accounts", NULL), "hash");
}

/* The mark has 16 random digits. */
static void assert_marked(const char *kept, const char *hash)
{
    assert_memory_equal(kept, FACTOR_MARK, strlen(FACTOR_MARK));
    assert_int_equal(strspn(kept + strlen(FACTOR_MARK), "0123456789ABCDEF"), 16);
    assert_string_equal(kept + strlen(FACTOR_MARK) + 16, hash);
}

static void whatever_release_edits_an_account_its_hash_is_marked_while_it_has_a_factor(void **state)
{
    struct config *config = config_open(NULL, 0, &(struct refusal){0});

    assert_string_equal(hash_after(config,
                                   "INSERT INTO accounts VALUES ('ann', '$a', FALSE);"
                                   "INSERT INTO second_factors (account, secret) VALUES ('ann', 'A')"),
                        "$a");
    assert_marked(hash_after(config, "UPDATE second_factors SET confirmed = TRUE"), "$a");
    assert_marked(hash_after(config, "UPDATE accounts SET hash = hash"), "$a");
    assert_marked(hash_after(config, "UPDATE accounts SET hash = '$b'"), "$b");
    assert_string_equal(hash_after(config, "DELETE FROM second_factors"), "$b");
    hash_after(config, "INSERT INTO second_factors (account, secret) VALUES ('ann', 'A');"
                       "UPDATE second_factors SET confirmed = TRUE; DELETE FROM accounts");
    assert_null(config_row(config, "SELECT * FROM second_factors", NULL));
    config_close(config);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_code_holds_for_its_time_step_and_the_two_beside_it),
        cmocka_unit_test(only_six_digits_are_a_code_though_blanks_may_part_them),
        cmocka_unit_test(whatever_release_edits_an_account_its_hash_is_marked_while_it_has_a_factor),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
