#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>

#include <cmocka.h>

#include "appliance/config/rows.h"
#include "appliance/protocol/operations.h"
#include "webui-cgi/health.h"

static json_t *status;

static int make_healthy(void **state)
{
    value_replace(&status,
                  json_pack("{s:b, s:[{s:s, s:s, s:b}, {s:s, s:s, s:b}, {s:s, s:s, s:b}], s:[{s:s, s:s}],"
                            " s:[{s:s, s:b, s:i, s:i}]}",
                            "quorate", 1, "heads", "name", "a", "state", "stable", "smb", 1, "name", "b",
                            "state", "stable", "smb", 1, "name", "c", "state", "stable", "smb", 1,
                            "addresses", "address", "192.0.2.1", "head", "a", "filesystems", "name", "main",
                            "serving", 1, "bytes_total", 100000, "bytes_free", 50000));
    return 0;
}

static void change(const char *list, size_t index, const char *field, json_t *value)
{
    json_object_set_new(json_array_get(json_object_get(status, list), index), field, value);
}

static void expect(const char *tone, const char *sentence)
{
    json_t *health = health_of(status);

    assert_string_equal(row_text(health, "sentence"), sentence);
    assert_string_equal(row_text(health, "tone"), tone);
    assert_int_equal(operation_find(operations, row_text(health, "mend")) != NULL, strcmp(tone, "good") != 0);
    json_decref(health);
}

static void expect_mend(const char *operation)
{
    json_t *health = health_of(status);

    assert_string_equal(row_text(health, "mend"), operation);
    json_decref(health);
}

static void the_sentence_always_tells_the_worst(void **state)
{
    expect("good", "All is well: every head is up, and every address is served.");
    change("heads", 0, "smb", json_false());
    expect("warning", "a is not serving SMB just now.");
    change("filesystems", 0, "bytes_free", json_integer(4000));
    expect("warning", "Filesystem main is 96% full.");
    change("heads", 2, "state", json_string("dead"));
    expect("warning", "c is down; the other heads serve every address.");
    change("addresses", 0, "head", json_null());
    expect("bad", "No head serves 192.0.2.1 just now; its clients are waiting.");
    change("filesystems", 0, "problem", json_string("a disk is missing"));
    expect("bad", "Filesystem main has a problem: a disk is missing.");
    json_object_update_new(status, json_pack("{s:b, s:s}", "quorate", 0, "problem", "it is alone"));
    expect("bad", "This head serves nothing: it is alone.");
}

static void every_head_that_is_down_is_named(void **state)
{
    change("heads", 1, "state", json_string("dead"));
    change("heads", 2, "state", json_string("dead"));
    expect("warning", "b, c are down; the other heads serve every address.");
}

static void a_volume_s_problems_are_told_from_the_worst_down(void **state)
{
    json_t *disk = json_pack("{s:i, s:s, s:[s]}", "number", 2, "state", "online", "slow_for", "b");

    change("filesystems", 0, "volume", json_string("pool"));
    change("filesystems", 0, "disks", json_pack("[o]", disk));
    expect("warning", "Disk 2 of volume pool is slow for b.");
    change("filesystems", 0, "chunks_degraded", json_integer(3));
    expect("warning", "Some data of volume pool has fewer copies than it should.");
    json_object_set_new(disk, "state", json_string("failed"));
    expect("bad", "Disk 2 of volume pool has failed; bring it back or replace it.");
    change("filesystems", 0, "damaged_files", json_pack("[{s:s, s:s}]", "share", "hr", "path", "a/b"));
    expect("bad", "The file a/b in share hr cannot be read from any copy; restore what is damaged.");
}

static void each_report_names_where_it_is_mended(void **state)
{
    json_t *warning = json_pack("{s:s, s:s, s:s}", "subject", "the certificate", "level", "warning",
                                "sentence", "it expires");

    json_object_set_new(status, "warnings", json_pack("[o]", warning));
    expect_mend("certificate import");
    json_object_set_new(warning, "mend", json_string("alert list"));
    expect_mend("alert list");
    change("heads", 2, "state", json_string("dead"));
    expect_mend("head list");
    change("filesystems", 0, "damaged_files", json_pack("[{s:s, s:s}]", "share", "hr", "path", "a/b"));
    expect_mend("damage list");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_volume_s_problems_are_told_from_the_worst_down, make_healthy),
        cmocka_unit_test_setup(the_sentence_always_tells_the_worst, make_healthy),
        cmocka_unit_test_setup(each_report_names_where_it_is_mended, make_healthy),
        cmocka_unit_test_setup(every_head_that_is_down_is_named, make_healthy),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
