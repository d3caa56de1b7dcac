#include "appliance/config/text.h"

#include "tests/appliance/unit.h"

static void sizes_are_read_as_people_write_them(void **state)
{
    const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {
        {"0", 0},         {"4096", 4096},           {"512B", 512},      {"50M", 50 * MIB}, {"50m", 50 * MIB},
        {"8GB", 8 * GIB}, {"1.5 GiB", 3 * GIB / 2}, {"2T", 2048 * GIB}, {"7E", 7ULL << 60}};
    uint64_t bytes;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_true(size_parse(cases[i].text, &bytes));
        assert_int_equal(bytes, cases[i].bytes);
    }
}

static void what_is_no_size_is_refused(void **state)
{
    const char *cases[] = {"",    "M",  "-1",   "1.5", "1,5G", "1.2.3G", "5X",
                           "5MM", "8E", "0x10", "1e3", "nan",  "5iB"};
    uint64_t bytes;

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        if (size_parse(cases[i], &bytes))
            fail_msg("\"%s\" was read as %lu", cases[i], bytes);
}

static void sizes_are_printed_in_their_largest_unit(void **state)
{
    char text[SIZE_TEXT_MAX];

    assert_string_equal(size_format(1023, text), "1023 B");
    assert_string_equal(size_format(3 * GIB / 2, text), "1.5 GiB");
    assert_string_equal(size_format(UINT64_MAX, text), "16.0 EiB");
}

static void a_number_is_digits_within_its_limit(void **state)
{
    const char *cases[] = {"", "-1", "+1", " 1", "1x", "101", "99999999999999999999"};
    uint64_t number;

    assert_true(number_parse("100", 100, &number));
    assert_int_equal(number, 100);
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_false(number_parse(cases[i], 100, &number));
}

#define BYTES(literal)              \
    {                               \
        literal, sizeof literal - 1 \
    }

static void every_way_of_saving_a_text_reads_the_same(void **state)
{
    const struct {
        const char *data;
        size_t size;
    } cases[] = {
        BYTES("x\n\xc3\xa9"),           BYTES("\xef\xbb\xbfx\r\n\xc3\xa9"),
        BYTES("x\r\xc3\xa9"),           BYTES("\xff\xfex\0\r\0\n\0\xe9\0"),
        BYTES("\xfe\xff\0x\0\n\0\xe9"), BYTES("x\0\n\0\xe9\0"),
        BYTES("\0x\0\n\0\xe9"),
    };
    struct refusal refusal;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char *text = text_decode(cases[i].data, cases[i].size, &refusal);

        assert_non_null(text);
        assert_string_equal(text, "x\n\xc3\xa9");
        free(text);
    }
}

static void a_legacy_code_page_or_a_nul_is_refused_with_its_line(void **state)
{
    struct refusal refusal;

    assert_null(text_decode("one\ntwo\ncaf\xe9\n", 13, &refusal));
    assert_contains(refusal.reason, "line 3: this is not UTF-8");
    assert_null(text_decode("one\ntwo\0three", 13, &refusal));
    assert_contains(refusal.reason, "line 2");
}

static void trimming_takes_no_break_spaces_too(void **state)
{
    char text[] = " \t\xc2\xa0voil\xc3\xa0\xc2\xa0 \r";

    assert_string_equal(text_trim(text), "voil\xc3\xa0");
}

static void a_reason_is_one_line_of_valid_text_whatever_it_quotes(void **state)
{
    struct refusal refusal;

    assert_false(refuse(&refusal, NULL, "\"%s\"", "a\nb\x1b[2J\xff\xc3\xa9"));
    assert_string_equal(refusal.reason, "\"a?b?[2J?\xc3\xa9\"");
}

static void durations_are_read_as_people_write_them_and_printed_so_again(void **state)
{
    const struct {
        const char *typed;
        uint64_t seconds;
        const char *printed;
    } cases[] = {
        {"0", 0, "0s"},         {"90", 90, "1m 30s"},   {"15 min", 900, "15m"},   {"1h30m", 5400, "1h 30m"},
        {"1 Day", 86400, "1d"}, {"2w", 1209600, "14d"}, {"1d 2h", 93600, "1d 2h"}};
    const char *refused[] = {"", "h", "-1h", "1.5h", "1 month", "1h30", "1y", "99999999999d", "9999999d"};
    char text[DURATION_TEXT_MAX];
    uint64_t seconds;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_true(duration_parse(cases[i].typed, &seconds));
        assert_int_equal(seconds, cases[i].seconds);
        assert_string_equal(duration_format(seconds, text), cases[i].printed);
    }
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_false(duration_parse(refused[i], &seconds));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(durations_are_read_as_people_write_them_and_printed_so_again),
        cmocka_unit_test(sizes_are_read_as_people_write_them),
        cmocka_unit_test(what_is_no_size_is_refused),
        cmocka_unit_test(sizes_are_printed_in_their_largest_unit),
        cmocka_unit_test(a_number_is_digits_within_its_limit),
        cmocka_unit_test(every_way_of_saving_a_text_reads_the_same),
        cmocka_unit_test(a_legacy_code_page_or_a_nul_is_refused_with_its_line),
        cmocka_unit_test(trimming_takes_no_break_spaces_too),
        cmocka_unit_test(a_reason_is_one_line_of_valid_text_whatever_it_quotes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
