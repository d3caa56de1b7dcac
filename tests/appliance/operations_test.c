#include "appliance/protocol/operations.h"

#include "appliance/config/rows.h"
#include "tests/appliance/unit.h"

static struct refusal refusal;

static json_t *arguments_of(const char *operation, const char *given)
{
    return own_json(operation_arguments(operation_find(operations, operation),
                                        own_json(json_loads(given, 0, NULL)), &refusal));
}

static void text_from_a_form_becomes_the_same_arguments_as_json(void **state)
{
    json_t *typed = arguments_of("cluster set", "{\"cache-size\": 1048576, \"share-root-squash\": false,"
                                                " \"share-networks\": [\"a\", \"b\"]}");
    json_t *texts = arguments_of("cluster set", "{\"cache-size\": \" 1M \", \"share-root-squash\": \"No\","
                                                " \"share-networks\": \"a , b,\", \"share-mode\": null}");

    assert_non_null(typed);
    assert_true(json_equal(typed, texts));
}

static void arguments_that_do_not_fit_are_misuse_and_name_their_field(void **state)
{
    const char *cases[][3] = {
        {"share create", "{}", "name"},
        {"share create", "{\"name\": 7}", "name"},
        {"share create", "{\"name\": \"a\", \"colour\": \"red\"}", "colour"},
        {"share create", "{\"name\": \"a\", \"nfs\": \"maybe\"}", "nfs"},
        {"share create", "{\"name\": \"a\", \"networks\": [1]}", "networks"},
        {"group create", "{\"name\": \"a\", \"gid\": -1}", "gid"},
        {"group create", "{\"name\": \"a\", \"gid\": \"4294967295\"}", "gid"},
        {"volume create", "{\"name\": \"a\", \"disks\": \"/a\", \"layout\": \"mirror|stripe\"}", "layout"},
        {"share list", "{\"sort\": \"colour\"}", "sort"},
        {"status", "{\"sort\": \"name\"}", "sort"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_null(arguments_of(cases[i][0], cases[i][1]));
        assert_true(refusal.misuse);
        assert_string_equal(refusal.field, cases[i][2]);
    }
}

static void a_list_is_sorted_by_the_key_or_the_heading_of_a_column(void **state)
{
    assert_string_equal(row_text(arguments_of("quota list", "{\"sort\": \"bytes_used\"}"), "sort"),
                        "bytes_used");
    assert_string_equal(row_text(arguments_of("quota list", "{\"sort\": \"SOFT LIMIT\"}"), "sort"),
                        "bytes_soft_limit");
    assert_string_equal(row_text(arguments_of("share usage", "{\"sort\": \"size\"}"), "sort"), "bytes");
    assert_int_equal(json_object_size(arguments_of("share usage", "{\"sort\": \"\"}")), 0);
}

static void a_size_that_has_shrunk_keeps_its_sign(void **state)
{
    json_t *row = own_json(json_pack("{s:i}", "bytes_grown", -1536));

    assert_string_equal(own_memory(operation_cell(row, "bytes_grown")), "-1.5 KiB");
}

static void every_operation_is_found_by_its_name_and_explains_itself(void **state)
{
    for (const struct operation *operation = operations; operation->name; operation++) {
        assert_ptr_equal(operation_find(operations, operation->name), operation);
        assert_non_null(operation->summary);
        parameters_for_each (parameter, operation)
            assert_non_null(parameter->help);
        if (operation->effect == OPERATION_DESTROYS)
            assert_non_null(operation_parameter(operation, "yes"));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(text_from_a_form_becomes_the_same_arguments_as_json),
        cmocka_unit_test(arguments_that_do_not_fit_are_misuse_and_name_their_field),
        cmocka_unit_test(a_list_is_sorted_by_the_key_or_the_heading_of_a_column),
        cmocka_unit_test(a_size_that_has_shrunk_keeps_its_sign),
        cmocka_unit_test(every_operation_is_found_by_its_name_and_explains_itself),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
