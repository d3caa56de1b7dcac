#include "appliance/config/template.h"

#include "tests/appliance/unit.h"

static const char VARIABLES[] =
    "{\"name\": \"outer\", \"port\": 445, \"yes\": true, \"no\": false, \"nothing\": null, \"empty\": [],"
    " \"head\": {\"id\": 7}, \"tricky\": \"{{name}}<\","
    " \"shares\": [{\"name\": \"a\", \"networks\": [\"x\", \"y\"]}, {\"name\": \"b\", \"networks\": []}]}";

static const char *render_with(const char *template, template_escape *escape)
{
    static struct refusal refusal;
    static char *text;
    json_t *variables = json_loads(VARIABLES, 0, NULL);

    free(text);
    text = template_render(template, variables, escape, &refusal);
    json_decref(variables);
    return text ? text : refusal.reason;
}

static const char *render(const char *template)
{
    return render_with(template, NULL);
}

static void values_are_filled_in(void **state)
{
    assert_string_equal(render("{{name}}:{{port}} {{head.id}} {{yes}}{{! unseen }}."), "outer:445 7 yes.");
}

static void a_list_repeats_its_section_and_knows_its_last_item(void **state)
{
    assert_string_equal(
        render("{{#shares}}{{name}}{{port}}={{#networks}}{{.}}{{^last}},{{/last}}{{/networks}}"
               "{{^networks}}*{{/networks}};{{/shares}}"),
        "a445=x,y;b445=*;");
}

static void false_null_and_empty_show_only_the_inverse_section(void **state)
{
    assert_string_equal(render("{{#no}}1{{/no}}{{#nothing}}2{{/nothing}}{{#empty}}{{unknown}}{{/empty}}"
                               "{{^no}}4{{/no}}{{^yes}}5{{/yes}}{{#yes}}6{{/yes}}"),
                        "46");
}

static void a_line_with_only_a_section_tag_leaves_no_trace(void **state)
{
    assert_string_equal(
        render("{{! note }}\n<\n  {{#shares}}\n{{#yes}}\n  {{name}}\n{{/yes}}\n  {{/shares}}\n>\n"),
        "<\n  a\n  b\n>\n");
}

static void bracket(FILE *out, const char *text)
{
    fprintf(out, "[%s]", text);
}

static void a_value_is_escaped_and_never_read_as_a_template(void **state)
{
    assert_string_equal(render("{{tricky}}"), "{{name}}<");
    assert_string_equal(render_with("<{{tricky}}", bracket), "<[{{name}}<]");
}

static void a_mistake_is_refused_with_its_line(void **state)
{
    assert_string_equal(render("\n\n{{nmae}}"), "line 3: \"nmae\" is not defined");
    assert_contains(render("\n{{#yes}}text"), "line 2: \"yes\" is not opened and closed");
    assert_contains(render("{{#yes}}{{/no}}"), "is not opened and closed");
    assert_contains(render("{{/yes}}"), "is not opened and closed");
    assert_contains(render("{{name"), "lacks its }}");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_are_filled_in),
        cmocka_unit_test(a_list_repeats_its_section_and_knows_its_last_item),
        cmocka_unit_test(false_null_and_empty_show_only_the_inverse_section),
        cmocka_unit_test(a_line_with_only_a_section_tag_leaves_no_trace),
        cmocka_unit_test(a_value_is_escaped_and_never_read_as_a_template),
        cmocka_unit_test(a_mistake_is_refused_with_its_line),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
