/* Export rules, blocks and groups, as the configuration holds them. */
#include "appliance/config/admission.h"

#include "appliance/config/export.h"
#include "appliance/config/history.h"
#include "appliance/config/ids.h"
#include "appliance/config/names.h"
#include "appliance/config/networks.h"
#include "appliance/config/text.h"
#include "tests/appliance/unit.h"

#define BASE                                                                                      \
    "[cluster]\n[address 192.0.2.100]\n[filesystem main]\nid = 0123456789abcdef\nvolume = pool\n" \
    "[share hr]\nfilesystem = main\n"
#define USER "[user ann]\nuid = 2001\nnt_hash = 0123456789ABCDEF0123456789ABCDEF\n"

static struct refusal refusal;

static void release_config(void *config)
{
    config_close(config);
}

static void run(struct config *config, const char *sql)
{
    if (!config_run(config, sql, NULL, &refusal))
        fail_msg("%s", refusal.reason);
}

/* `text` goes on in the section of share "hr". NULL if it is refused. */
static struct config *with(const char *text)
{
    struct config *config = own(config_open(NULL, 0, &refusal), release_config);

    run(config, "UPDATE cluster SET name = 'nas';"
                "INSERT INTO heads (id, name, address) VALUES (1, 'one', '192.0.2.1');"
                "INSERT INTO host_names (name, addresses) VALUES ('pc', '[\"10.1.1.1\", \"10.1.1.2\"]')");
    return export_read(config, own_memory(text_format(BASE "%s", text)), &refusal) ? config : NULL;
}

static json_t *share_of(struct config *config)
{
    if (!config)
        fail_msg("%s", refusal.reason);
    return json_array_get(own_json(admission_of_shares(own_json(config_settings(config)))), 0);
}

static const json_t *terms_at(const json_t *share, const char *address)
{
    return admission_terms(share, own_json(json_pack("[s]", address)));
}

static void the_narrowest_rule_wins_in_whatever_order_they_were_given(void **state)
{
    const json_t *share =
        share_of(with("[export hr:*]\n[export hr:10.1.0.0/16]\n[export hr:pc]\n"
                      "[export hr:10.0.0.0/8]\n[export hr:10.1.1.2]\n[export hr:10.1.1.0/31]\n"));
    const char *cases[][2] = {{"10.1.1.2", "10.1.1.2"},    {"10.1.1.1", "pc"},
                              {"10.1.1.0", "10.1.1.0/31"}, {"10.1.9.9", "10.1.0.0/16"},
                              {"10.9.9.9", "10.0.0.0/8"},  {"11.0.0.1", "*"}};

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_string_equal(row_text(terms_at(share, cases[i][0]), "clients"), cases[i][1]);
}

static void a_client_without_a_rule_gets_what_the_share_says(void **state)
{
    const json_t *share = share_of(with("networks = 10.0.0.0/8\nroot_squash = no\n"
                                        "[export hr:11.0.0.1]\n[export hr:10.2.0.0/16]\ndeny = yes\n"));

    assert_false(row_flag(terms_at(share, "10.0.0.1"), "root_squash"));
    assert_true(row_flag(terms_at(share, "11.0.0.1"), "root_squash"));
    assert_non_null(terms_at(share, "10.0.0.1"));
    assert_null(terms_at(share, "10.2.0.1"));
    assert_null(terms_at(share, "11.0.0.2"));
}

static void no_rule_makes_a_read_only_share_writable(void **state)
{
    const json_t *share = share_of(with("read_only = yes\n[export hr:10.0.0.1]\nread_only = no\n"));

    assert_true(row_flag(terms_at(share, "10.0.0.1"), "read_only"));
}

static void a_name_stands_for_its_addresses_and_without_any_for_nobody(void **state)
{
    const json_t *known = share_of(with("networks = pc\n"));
    const json_t *unknown = share_of(with("networks = other\n[export hr:third]\n"));

    assert_string_equal(own_memory(value_text(json_object_get(known, "admitted"))), "10.1.1.1, 10.1.1.2");
    assert_false(networks_admit(json_object_get(unknown, "admitted"), "10.1.1.1"));
    assert_null(terms_at(unknown, "10.1.1.1"));
}

static void what_a_resolver_or_a_server_would_read_otherwise_is_no_name(void **state)
{
    const char *others[] = {
        "",       "192.0.2",      "0x7f000001", "192.0.2.300", "10.0.0.1-9", "*.example.org",
        "@group", ".example.org", "a..b",       "-a",          "a b",        "a;b"};

    for (size_t i = 0; i < COUNT_OF(others); i++)
        if (!network_fault(others[i]))
            fail_msg("\"%s\" was taken", others[i]);
    assert_null(network_fault("3d-printer.Example.org"));
}

static void rules_follow_their_share_s_name_and_go_with_it(void **state)
{
    const char *endings[] = {"UPDATE shares SET deleting = TRUE", "DELETE FROM shares"};

    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        struct config *config = with("[export hr:10.0.0.0/8]\nread_only = yes\n");

        run(config, "UPDATE shares SET name = 'Human Resources'");
        assert_true(row_flag(terms_at(share_of(config), "10.0.0.1"), "read_only"));
        assert_contains(own_memory(export_write(config)), "[export Human Resources:10.0.0.0/8]");
        run(config, endings[i]);
        assert_null(config_row(config, "SELECT name FROM export_rules", NULL));
    }
}

static void an_undo_takes_a_rule_back_but_never_its_share_from_under_it(void **state)
{
    struct config *config = with("");

    assert_true(history_record(config, "root", "first", &refusal));
    run(config, "INSERT INTO shares (name, filesystem) VALUES ('new', 'main')");
    assert_true(history_record(config, "root", "share create", &refusal));
    run(config, "INSERT INTO export_rules (name) VALUES ('new:*')");
    assert_true(history_record(config, "root", "export add", &refusal));
    assert_false(history_undo(config, 2, &refusal));
    assert_contains(refusal.reason, "without its share \"new\"");
    assert_true(history_undo(config, 3, &refusal));
    assert_null(config_row(config, "SELECT name FROM export_rules", NULL));
}

static void bad_rules_and_blocks_are_refused_by_their_line(void **state)
{
    const char *cases[][2] = {
        {"[export hr]", "line 8: an export rule names its share and clients"},
        {"[export other:*]", "line 8: there is no share \"other\""},
        {"[export hr:10.0.0.1/8]", "line 8: \"10.0.0.1/8\" has bits set"},
        {"[export hr:10.0.0.1/32]", "leave out the /32"},
        {"[export hr:a;b]", "or * for everyone"},
        {"[export hr:pc]\n[export hr:PC]", "line 9: export rule \"hr:PC\""},
        {"[export hr:*]\nsecurity = none", "\"none\" is none of"},
        {"[export hr:*]\nsecurity = krb5", "only while the cluster is in a domain"},
        {"[block 192.0.2.1]", "line 8: 192.0.2.1 cannot be both blocked and the address of one"},
        {"[block 192.0.2.100]", "a service address"},
        {"[block 127.0.0.1]", "not a client's address"},
        {"[block 10.0.0.0/8]", "not a client's address"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_null(with(cases[i][0]));
        assert_contains(refusal.reason, cases[i][1]);
    }
}

static void a_share_takes_256_rules_and_no_more(void **state)
{
    char *text = "";

    for (int i = 0; i < 256; i++)
        text = own_memory(text_format("%s[export hr:10.0.%d.1]\n", text, i));
    assert_non_null(with(text));
    assert_null(with(own_memory(text_format("%s[export hr:*]", text))));
    assert_contains(refusal.reason, "at most 256");
}

static void a_group_s_name_is_as_an_office_writes_it_but_never_syntax(void **state)
{
    const char *taken[] = {"Human Resources", "Comptabilit\u00e9", "R&D (Z\u00fcrich)", "\u55b6\u696d",
                           "2nd floor"};
    const char *refused[] = {"",   "100", "a:b", "a,b",  "a\nb", "@a",       "a\\b",     "#a",     "+a",
                             "-a", " a",  "a ",  "a  b", "a%U",  "a\u00a0b", "a\u200bb", "e\u0301"};

    for (size_t i = 0; i < COUNT_OF(taken); i++)
        assert_null(group_name_fault(taken[i]));
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        if (!group_name_fault(refused[i]))
            fail_msg("\"%s\" was taken", refused[i]);
}

static void blanks_separate_a_user_s_groups_unless_they_are_in_a_name(void **state)
{
    const char *cases[][2] = {
        {"a b", "a b"}, {"b a", "b, a"}, {"a; b", "a, b"}, {"b,a b,'Room #4'", "b, a b, \"Room #4\""}};

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct config *config = with(own_memory(text_format(
            USER "groups = %s\n[group a]\ngid = 2000\n[group b]\ngid = 2001\n[group a b]\ngid = 2002\n"
                 "[group Room #4]\ngid = 2003",
            cases[i][0])));

        assert_non_null(config);

        char *text = own_memory(export_write(config));

        assert_contains(text, own_memory(text_format("groups = %s\n", cases[i][1])));
        assert_true(export_read(config, text, &refusal));
        assert_string_equal(own_memory(export_write(config)), text);
    }
}

static void many_ids_are_chosen_around_those_that_are_taken(void **state)
{
    struct config *config = with("");
    json_t *reserved = own_json(json_pack("[{s:i}, {s:i}]", "id", 10001, "id", 10002));

    assert_string_equal(own_memory(value_text(ids_choose(config, ID_USER, reserved, 3))),
                        "10000, 10003, 10004");
    assert_string_equal(own_memory(value_text(ids_choose(config, ID_USER, NULL, 0))), "");
    assert_string_equal(own_memory(value_text(ids_choose(config, ID_USER, NULL, 1))), "10005");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_narrowest_rule_wins_in_whatever_order_they_were_given),
        cmocka_unit_test(a_client_without_a_rule_gets_what_the_share_says),
        cmocka_unit_test(no_rule_makes_a_read_only_share_writable),
        cmocka_unit_test(a_name_stands_for_its_addresses_and_without_any_for_nobody),
        cmocka_unit_test(what_a_resolver_or_a_server_would_read_otherwise_is_no_name),
        cmocka_unit_test(rules_follow_their_share_s_name_and_go_with_it),
        cmocka_unit_test(an_undo_takes_a_rule_back_but_never_its_share_from_under_it),
        cmocka_unit_test(bad_rules_and_blocks_are_refused_by_their_line),
        cmocka_unit_test(a_share_takes_256_rules_and_no_more),
        cmocka_unit_test(a_group_s_name_is_as_an_office_writes_it_but_never_syntax),
        cmocka_unit_test(blanks_separate_a_user_s_groups_unless_they_are_in_a_name),
        cmocka_unit_test(many_ids_are_chosen_around_those_that_are_taken),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
