#include "appliance/admin/users/spreadsheet.h"

#include "appliance/config/text.h"
#include "tests/appliance/unit.h"

static struct refusal refusal;

static json_t *sheet_of(const char *text)
{
    return own_json(spreadsheet_read(text, (struct spreadsheet_columns){"name,password", "uid"}, &refusal));
}

static void a_table_reads_the_same_however_it_was_saved(void **state)
{
    const char *texts[] = {
        "name,password\nann,\"a,b;\"\"c\"\nbob,p\xc3\xa4ss\n",
        "\xef\xbb\xbfName;Password\r\nann;\"a,b;\"\"c\"\r\nbob;p\xc3\xa4ss",
        "password\tname\r\"a,b;\"\"c\"\tann\rpa\u0308ss\tbob\r",
        "sep=;\n\"Staff, 2030\";;\n;;\n\"name\";\"password\";\n\nann;\"a,b;\"\"c\";\n;;\nbob;p\xc3\xa4ss;\n",
        ", NAME , Mail, password\n0, ann, a@example.org, \"a,b;\"\"c\"\n,name,mail,password\n1, bob,, "
        "p\xc3\xa4ss \n",
    };

    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        json_t *rows = json_object_get(sheet_of(texts[i]), "rows");

        if (json_array_size(rows) != 2)
            fail_msg("%s: %s", texts[i], refusal.reason);
        assert_string_equal(row_text(rows_find(rows, "name", "ann"), "password"), "a,b;\"c");
        assert_string_equal(row_text(rows_find(rows, "name", "bob"), "password"), "p\xc3\xa4ss");
    }
}

static void a_row_knows_its_line_although_cells_hold_line_breaks(void **state)
{
    json_t *sheet = sheet_of("Title\n\nname,note,password\nann,\"one\ntwo\",\" x \"\n\nbob\n");
    json_t *rows = json_object_get(sheet, "rows");

    assert_int_equal(row_number(rows_find(rows, "name", "ann"), "line"), 4);
    assert_string_equal(row_text(rows_find(rows, "name", "ann"), "password"), " x ");
    assert_int_equal(row_number(rows_find(rows, "name", "bob"), "line"), 7);
    assert_string_equal(own_memory(value_text(json_object_get(sheet, "ignored"))), "note");
}

static void a_doubtful_file_is_refused_by_its_line_without_its_passwords(void **state)
{
    const char *cases[][2] = {
        {"", "line 1: the file needs a header"},
        {"ann,secret\n", "line 1: the file needs a header"},
        {"name,password,Name\n", "line 1: two columns are called \"name\""},
        {"name,password\nann,x\nbob,secret,secret\n", "line 3: this row has more cells"},
        {"name,password,,\nbob,secret,secret\n", "line 2: this row has more cells"},
        {"name,password\nann,secret\"s\n", "line 2: a quote is out of place"},
        {"name,password\nann,\"secret\nbob,x\n", "line 2: a quote is out of place"},
        {"name,password\nann,secret\xe9\n", "line 2: this is not UTF-8"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_null(sheet_of(cases[i][0]));
        assert_contains(refusal.reason, cases[i][1]);
        assert_null(strstr(refusal.reason, "secret"));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_table_reads_the_same_however_it_was_saved),
        cmocka_unit_test(a_row_knows_its_line_although_cells_hold_line_breaks),
        cmocka_unit_test(a_doubtful_file_is_refused_by_its_line_without_its_passwords),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
