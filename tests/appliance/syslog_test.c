#include "appliance/admin/events/syslog.h"

#include "tests/appliance/unit.h"

static const char *line_for(const char *event)
{
    return own_memory(syslog_format(
        own_json(json_pack("{s:s, s:s, s:s, s:s, s:s}", "cluster", "nas", "head", "head1", "time",
                           "2030-01-31T23:59:00Z", "level", "warning", "event", event))));
}

static void a_name_in_an_event_cannot_begin_another_line(void **state)
{
    assert_string_equal(line_for("a\r\n<0>1 b\x1B"),
                        "<28>1 2030-01-31T23:59:00Z head1 lernas - event - \xEF\xBB\xBFnas: a?\?<0>1 b?");
}

static void a_long_event_is_cut_between_characters(void **state)
{
    char event[SYSLOG_BYTES_MAX + 8];

    for (size_t lead = 0; lead < 3; lead++) {
        memset(event, 0, sizeof event);
        for (char *end = (char *)memset(event, 'a', lead) + lead; end < event + SYSLOG_BYTES_MAX;)
            end = stpcpy(end, "\xE2\x82\xAC");
        assert_in_range(strlen(line_for(event)), SYSLOG_BYTES_MAX - 2, SYSLOG_BYTES_MAX);
        assert_non_null(own_json(json_string(line_for(event))));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_name_in_an_event_cannot_begin_another_line),
        cmocka_unit_test(a_long_event_is_cut_between_characters),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
