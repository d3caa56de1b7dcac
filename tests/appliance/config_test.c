#include "appliance/config/config.h"

#include <sqlite3.h>
#include <stdio.h>

#include "appliance/config/export.h"
#include "appliance/config/files.h"
#include "appliance/config/history.h"
#include "appliance/config/rules.h"
#include "appliance/config/schema.h"
#include "appliance/config/text.h"
#include "appliance/config/tree_settings.h"
#include "tests/appliance/unit.h"

#define HASH "0123456789ABCDEF0123456789ABCDEF"

static const char EXAMPLE[] = "[cluster]\n"
                              "cache_size = 1G\n"
                              "[address 192.0.2.100]\n"
                              "home = one\n"
                              "[filesystem main]\n"
                              "id = 0123456789abcdef\n"
                              "volume = pool\n"
                              "[share l'\xc3\xa9t\xc3\xa9 #1]\n"
                              "filesystem = main\n"
                              "comment = \"a = b; 'c' # [d]\"\n"
                              "networks = 192.0.2.0/24, 198.51.100.7\n"
                              "[group staff]\n"
                              "gid = 2000\n"
                              "[user ann]\n"
                              "uid = 2001\n"
                              "groups = staff\n"
                              "nt_hash = " HASH "\n";

static struct refusal refusal;

static void release_config(void *config)
{
    config_close(config);
}

static struct config *opened(const void *image, size_t size, struct refusal *why)
{
    return own(config_open(image, size, why), release_config);
}

static struct config *founded(void)
{
    struct config *config = opened(NULL, 0, &refusal);

    assert_true(config_run(config,
                           "UPDATE cluster SET name = 'nas';"
                           "INSERT INTO heads (id, name, address) VALUES (1, 'one', '192.0.2.1')",
                           NULL, &refusal));
    return config;
}

static struct config *example(void)
{
    struct config *config = founded();

    if (!export_read(config, EXAMPLE, &refusal))
        fail_msg("%s", refusal.reason);
    return config;
}

static json_t *table_of(struct config *config, const char *table)
{
    return json_object_get(own_json(config_settings(config)), table);
}

static void values_come_back_from_an_image_in_their_own_types(void **state)
{
    size_t size;
    void *image = own_memory(config_image(example(), &size));
    json_t *share = json_array_get(table_of(opened(image, size, &refusal), "shares"), 0);

    assert_string_equal(row_text(share, "name"), "l'\xc3\xa9t\xc3\xa9 #1");
    assert_string_equal(row_text(share, "comment"), "a = b; 'c' # [d]");
    assert_true(json_is_true(json_object_get(share, "nfs")));
    assert_true(json_is_false(json_object_get(share, "read_only")));
    assert_true(list_has(json_object_get(share, "networks"), "198.51.100.7"));
}

static void a_damaged_image_is_refused(void **state)
{
    size_t size;
    char *image = own_memory(config_image(example(), &size));

    assert_null(opened(image, size / 2, &refusal));
    memset(image + 2048, 0x55, size - 2048);
    assert_null(opened(image, size, &refusal));
    assert_null(opened("not a database", 14, &refusal));
}

static void the_first_schema_is_migrated_with_its_rows(void **state)
{
    sqlite3 *old;
    sqlite3_int64 size;

    sqlite3_open(":memory:", &old);
    assert_int_equal(sqlite3_exec(old, schema_steps[0], NULL, NULL, NULL), SQLITE_OK);
    sqlite3_exec(old, "PRAGMA user_version = 1; INSERT INTO groups VALUES ('staff', 2000)", NULL, NULL, NULL);

    void *image = own(sqlite3_serialize(old, "main", &size, 0), sqlite3_free);
    struct config *config = opened(image, (size_t)size, &refusal);
    const char *schema = "SELECT sql FROM sqlite_schema ORDER BY name";

    sqlite3_close(old);
    assert_non_null(rows_find(table_of(config, "groups"), "name", "staff"));
    assert_true(json_equal(config_rows(config, schema, NULL), config_rows(founded(), schema, NULL)));
}

/* pinned/ holds a database with a row in every table, as the first release wrote it, and what it said. */
static void the_first_release_s_database_opens_whole(void **state)
{
    size_t size;
    char *image = own_memory(file_read("tests/appliance/pinned/config.db", &size));
    json_t *tables = own_json(json_load_file("tests/appliance/pinned/config.json", 0, NULL));
    struct config *config = opened(image, size, &refusal);
    const char *schema = "SELECT sql FROM sqlite_schema ORDER BY name";
    const char *table;
    const char *column;
    json_t *rows;
    json_t *value;

    assert_non_null(config);
    assert_true(json_object_size(tables));
    json_object_foreach (tables, table, rows) {
        json_t *found = config_rows(config, own_memory(text_format("SELECT * FROM %s", table)), NULL);

        assert_int_equal(json_array_size(found), json_array_size(rows));
        rows_for_each (row, rows)
            json_object_foreach (row, column, value)
                if (!json_equal(json_object_get(json_array_get(found, row_index), column), value))
                    fail_msg("%s.%s has changed", table, column);
    }
    assert_true(rules_check(own_json(config_settings(config)), NULL, &refusal));
    /* This fails if a step that has been released is edited. */
    assert_true(json_equal(config_rows(config, schema, NULL), config_rows(founded(), schema, NULL)));
}

static void what_a_newer_head_added_survives_an_older_head_s_change(void **state)
{
    struct config *newer = example();
    size_t size;

    assert_true(config_run(
        newer, "ALTER TABLE shares ADD tier TEXT DEFAULT 'cold'; PRAGMA user_version = 999", NULL, &refusal));

    void *image = own_memory(config_image(newer, &size));
    struct config *older = opened(image, size, &refusal);

    assert_true(export_read(older, EXAMPLE, &refusal));
    assert_string_equal(row_text(json_array_get(table_of(older, "shares"), 0), "tier"), "cold");
    assert_int_equal(row_number(config_row(older, "PRAGMA user_version", NULL), "user_version"), 999);
}

static void an_export_imports_to_the_same_configuration(void **state)
{
    struct config *original = example();
    struct config *copy = founded();

    assert_true(export_read(copy, own_memory(export_write(original)), &refusal));
    assert_true(json_equal(own_json(config_settings(copy)), own_json(config_settings(original))));
}

static void marks_line_ends_and_stray_blanks_change_nothing(void **state)
{
    char messy[4 * sizeof EXAMPLE] = "\xef\xbb\xbf";
    char *end = messy + 3;
    struct config *config = founded();

    for (const char *at = EXAMPLE; *at; at++)
        end += *at == '\n' ? sprintf(end, " \t\r\n\r\n  ") : sprintf(end, "%c", *at);
    assert_true(export_read(config, messy, &refusal));
    assert_string_equal(own_memory(export_write(config)), own_memory(export_write(example())));
}

/* The export of a cluster with a filesystem and these sections. */
static char *imported(const char *sections)
{
    struct config *config = founded();
    char *text = own_memory(text_format("[filesystem main]\nid = 0123456789abcdef\nvolume = pool\n%s%s",
                                        strstr(sections, "[cluster") ? "" : "[cluster]\n", sections));

    if (!export_read(config, text, &refusal))
        fail_msg("%s: %s", sections, refusal.reason);
    return own_memory(export_write(config));
}

static void an_export_of_the_first_release_leaves_later_settings_alone(void **state)
{
    json_t *tables = own_json(json_load_file("tests/appliance/pinned/config.json", 0, NULL));
    const char *older = row_text(json_array_get(json_object_get(tables, "exports"), 0), "export");
    struct config *config = founded();

    assert_true(config_run(config, "INSERT INTO heads (id, name, address) VALUES (2, 'two', '192.0.2.2')",
                           NULL, &refusal));
    assert_true(export_read(config, older, &refusal));
    assert_true(config_run(config,
                           "UPDATE cluster SET time_zone = 'Europe/Berlin', lockout_attempts = 5;"
                           "UPDATE users SET disabled = TRUE;"
                           "UPDATE shares SET owner = 'ann', restricted = TRUE, readers = '[\"ann\"]';"
                           "INSERT INTO blocked_clients (address) VALUES ('192.0.2.66');"
                           "INSERT INTO export_rules (name, deny) VALUES ('été:192.0.2.7', TRUE)",
                           NULL, &refusal));

    char *later = own_memory(export_write(config));

    assert_true(config_run(config,
                           "UPDATE shares SET comment = 'other'; INSERT INTO groups VALUES ('new', 2500)",
                           NULL, &refusal));
    assert_true(export_read(config, older, &refusal));
    assert_string_equal(own_memory(export_write(config)), later);

    /* In the history it stands for a state that had none of them. */
    assert_true(export_read_verbatim(config, older, &refusal));
    assert_int_equal(json_array_size(table_of(config, "export_rules")), 0);
}

static void a_quota_s_heading_gives_back_any_path(void **state)
{
    const char *paths[] = {"/",        "/a]b",   "/100%", "/%5D%25", "/a\nb\r\t", "/ends ",
                           "/x #y ;z", "/\"q\"", "/a:b",  "/\\xE9",  "/é\u00a0"};

    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        json_t *set =
            own_json(json_pack("{s:[{s:o, s:i}]}", TREE_QUOTAS, "name",
                               tree_settings_quota_name("x y", "each-subdirectory", paths[i]), "files", 1));
        struct config *config = founded();

        assert_true(export_read(config,
                                "[cluster]\n[filesystem main]\nid = 0123456789abcdef\nvolume = pool\n[share "
                                "x y]\nfilesystem = main\n",
                                &refusal));

        json_t *back = export_read_whole(config, own_memory(export_write_whole(config, set)), &refusal);
        json_t *quota = json_array_get(json_object_get(back, TREE_QUOTAS), 0);

        assert_string_equal(row_text(quota, "share"), "x y");
        assert_string_equal(row_text(quota, "subject"), paths[i]);
    }
}

#define SHARE "[share x]\nfilesystem = main\n"
#define NETWORKS "networks = 192.0.2.0/24, 198.51.100.7\n"

static void habits_from_other_programs_files_change_nothing(void **state)
{
    const char *cases[][2] = {
        {"; old\n[Share \"x\"] # ours\nfilesystem = \"main\" ; the only one",
         "[share x]\nfilesystem = main\n"},
        {"[share\xc2\xa0'x']\nfilesystem: \u201cmain\u201d", "[share x]\nfilesystem = main\n"},
        {SHARE "Read Only = 'Yes'\t#for now\nroot-squash = off ; why", "read_only = yes\nroot_squash = no\n"},
        {SHARE "networks = \"192.0.2.0/24, 198.51.100.7\"", NETWORKS},
        {SHARE "networks = [\"192.0.2.0/24\", '198.51.100.7', ] # both", NETWORKS},
        {SHARE "networks = [192.0.2.0/24,198.51.100.7]", NETWORKS},
        {SHARE "networks = 192.0.2.0/24 198.51.100.7 ; the office", NETWORKS},
        {SHARE "networks = 192.0.2.0/24; 198.51.100.7 #, 203.0.113.1", NETWORKS},
        {SHARE "networks = # everybody", "networks =\n"},
        {SHARE "networks = []", "networks =\n"},
        {SHARE "comment = ; none yet", "comment =\n"},
        {SHARE "comment = \"Ann's files\" # ask her", "comment = Ann's files\n"},
        {SHARE "comment = 'Ann''s files'", "comment = Ann's files\n"},
        {SHARE "comment = HR; C#: a = b", "comment = HR; C#: a = b\n"},
        {SHARE "comment = Room #4", "comment = \"Room #4\"\n"},
        {SHARE "comment = \"Best\" of all", "comment = \"\"\"Best\"\" of all\"\n"},
        {"[share a #b]\nfilesystem = main\n[schedule s]\nevery = 1h\nkeep = 1\nshare = a #b # ours",
         "share = \"a #b\"\n"},
        {"[cluster] ; all\ndisk_patterns = [/dev/my disk, /dev/sd[bc]]",
         "disk_patterns = /dev/my disk, /dev/sd[bc]\n"},
        {"[user u]\nuid = \"2001\"\nnt_hash = 0123456789abcdef0123456789abcdef",
         "uid = 2001\ngroups =\nnt_hash = " HASH},
        {"[alert a]\nlevel = Bad\nwebhook = http://192.0.2.9/a;b#c # chat",
         "level = bad\nwebhook = http://192.0.2.9/a;b#c\n"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_contains(imported(cases[i][0]), cases[i][1]);
}

static void text_that_looks_like_syntax_outlives_an_export_and_a_rollback(void **state)
{
    const char *texts[] = {"'x'",     "'tis", "# x",   "#x",    "a # b", "\u201cx\u201d",
                           "\u2018x", "\"",   "\"x\"", "a ; b", "[x]"};

    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct config *config = example();
        struct config *copy = founded();
        const char *name = strpbrk(texts[i], "\";[") ? "plain" : texts[i];

        assert_true(config_run(config,
                               "UPDATE shares SET name = :name, comment = :text;"
                               "UPDATE cluster SET disk_patterns = json_array('/a ' || :text, '/b');"
                               "INSERT INTO schedules (name, share, every, keep) VALUES ('s', :name, 60, 1)",
                               own_json(json_pack("{s:s, s:s}", "name", name, "text", texts[i])), &refusal));

        json_t *before = own_json(config_settings(config));

        if (!export_read(copy, own_memory(export_write(config)), &refusal))
            fail_msg("%s: %s", texts[i], refusal.reason);
        assert_true(json_equal(own_json(config_settings(copy)), before));
        assert_true(history_record(copy, "root", "a change", &refusal));
        assert_true(
            config_run(copy, "UPDATE shares SET comment = ''; DELETE FROM schedules", NULL, &refusal));
        assert_true(history_restore(copy, 1, &refusal));
        assert_string_equal(own_memory(export_write(copy)), own_memory(export_write(config)));
    }
}

static void a_bad_import_names_its_line_and_its_cause(void **state)
{
    const char *cases[][2] = {
        {"", "line 1: there is no [cluster]"},
        {"[cluster]\nwords", "line 2: expected"},
        {"[cluster]\n\n[shar x]", "line 3: \"shar\" is none of"},
        {"[cluster]\n[share x", "line 2: the heading lacks"},
        {"[cluster]\n[share x]\nfilesystem = main\nnfs = maybe", "line 4: nfs must be yes or no"},
        {"[cluster]\n[share x]\nfilesystem = main\ncolour = red", "line 4: a share has no \"colour\""},
        {"[cluster]\n[share x]\nnfs = no\nnfs = yes", "line 4: \"nfs\" is given twice"},
        {"[cluster]\n[share x] nfs = no", "line 2: \"nfs = no\" follows the heading"},
        {"[cluster]\n[share x]\nread only = no\nRead-Only = no", "line 4: \"read_only\" is given twice"},
        {"[cluster]\n[share x]\ncomment = HR # ask Ann", "line 3: comment: \"#\" could be part of the value"},
        {"[cluster]\n[alert a]\npassword = ;secret", "line 3: password: \";\" could be part of the value"},
        {"[cluster]\n[alert a]\nmail = a@example.org ; b@example.org", "line 3: mail: \";\" could separate"},
        {"[cluster]\n[share x]\ncomment = \"HR", "line 3: comment: the value lacks its closing quote"},
        {"[cluster]\n[share x]\nnetworks = '192.0.2.1", "line 3: networks: the value lacks its closing"},
        {"[cluster]\n[share x]\nnetworks = [192.0.2.1", "line 3: networks: the list lacks"},
        {"[cluster]\n[share x]\n[group g]", "line 2: this share needs a line \"filesystem"},
        {"[cluster]\n\n[share x]\nfilesystem = other", "line 3: there is no filesystem \"other\""},
        {"[cluster]\n[share homes]\nfilesystem = main", "line 2: share \"homes\": the name is reserved"},
        {"[cluster]\n[group g]\ngid = 3000\n[group g]", "line 4: this section repeats that of line 2"},
        {"[cluster]\n[group g]\ngid = 3000\n[group h]\ngid = 3000", "line 4: gid 3000 belongs to \"g\""},
        {"[cluster]\n[address 192.0.2.1]", "line 2: 192.0.2.1 is the fixed address of one"},
        {"[cluster]\n[filesystem main]\nid = 1111111111111111\nvolume = pool",
         "line 2: filesystem \"main\" exists"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_false(export_read(example(), cases[i][0], &refusal));
        assert_contains(refusal.reason, cases[i][1]);
    }
}

static void an_import_removes_what_it_lacks_but_never_a_filesystem_or_a_head(void **state)
{
    struct config *config = example();

    assert_true(export_read(config, "[cluster]", &refusal));
    assert_int_equal(json_array_size(table_of(config, "shares")) + json_array_size(table_of(config, "users")),
                     0);
    assert_int_equal(json_array_size(table_of(config, "filesystems")), 1);
    assert_int_equal(json_array_size(table_of(config, "heads")), 1);
}

static void a_share_keeps_its_export_id_and_no_other_ever_gets_it(void **state)
{
    struct config *config = example();

    assert_true(export_read(config, EXAMPLE, &refusal));
    assert_int_equal(row_number(json_array_get(table_of(config, "shares"), 0), "export_id"), 1);
    assert_true(export_read(config, "[cluster]", &refusal));
    assert_true(export_read(config, "[cluster]\n[share new]\nfilesystem = main", &refusal));
    assert_int_equal(row_number(json_array_get(table_of(config, "shares"), 0), "export_id"), 2);
}

static bool admits_share(const char *field, const char *value)
{
    json_t *row = own_json(json_pack("{s:s, s:s}", "name", "plain", "filesystem", "main"));

    json_object_set_new(row, field, strcmp(field, "networks") ? json_string(value) : json_pack("[s]", value));
    return rules_check_row(own_json(config_settings(example())), "shares", row, &refusal);
}

static void a_share_s_name_cannot_be_syntax_or_another_s_in_disguise(void **state)
{
    const char *refused[] = {"",
                             "a/b",
                             "a\\b",
                             "a\nb",
                             "a\x7f",
                             "a\xc2\x85",
                             "a]",
                             "a\"",
                             "%U",
                             "a;b",
                             "a:b",
                             " a",
                             "a ",
                             "a  b",
                             "..",
                             "GLOBAL",
                             "Homes",
                             "ipc$",
                             "glo bal",
                             "L'\xc3\x89T\xc3\x89 #1",
                             "l'\xc3\xa9t\xc3\xa9#1"};
    const char *admitted[] = {
        "a", "Team Files", "hidden$", "it's", "a#b", "-x", "\xe6\x97\xa5\xe6\x9c\xac", "{{name}}"};

    for (size_t i = 0; i < COUNT_OF(refused); i++)
        if (admits_share("name", refused[i]) || strcmp(refusal.field, "name") != 0)
            fail_msg("\"%s\" was not refused as a name", refused[i]);
    for (size_t i = 0; i < COUNT_OF(admitted); i++)
        assert_true(admits_share("name", admitted[i]));
    assert_true(admits_share("name", own_memory(text_format("%080d", 0))));
    assert_false(admits_share("name", own_memory(text_format("%081d", 0))));
}

static void comments_and_networks_cannot_be_syntax(void **state)
{
    const char *networks[] = {"*",          "192.0.2.1/24", "0.0.0.0/0", "192.0.2.0/33",
                              "192.0.2.0/", "192.0.2",      "a;b",       "::1"};

    assert_false(admits_share("comment", "x\npath = /"));
    assert_false(admits_share("comment", "x\\"));
    assert_false(admits_share("comment", "%h"));
    for (size_t i = 0; i < COUNT_OF(networks); i++)
        assert_false(admits_share("networks", networks[i]));
}

static void a_rollback_restores_an_earlier_generation(void **state)
{
    struct config *config = example();

    assert_true(history_record(config, "root", "first", &refusal));
    assert_true(export_read(config, "[cluster]", &refusal));
    assert_true(history_record(config, "root", "second", &refusal));
    assert_true(history_restore(config, 1, &refusal));
    assert_string_equal(own_memory(export_write(config)), own_memory(export_write(example())));
    assert_false(history_restore(config, 3, &refusal));
    assert_contains(refusal.reason, "generation 3 is not kept");
}

static void the_history_stays_bounded(void **state)
{
    struct config *config = example();
    size_t size;

    for (int i = 0; i < 1050; i++)
        assert_true(history_record(config, "root", "a change", &refusal));
    own_memory(config_image(config, &size));
    assert_true(size < 640 * KIB);
    assert_int_equal(json_array_size(config_rows(config, "SELECT who FROM history", NULL)), 1000);
    assert_true(history_restore(config, 1049, &refusal));
}

static void an_address_s_id_stays_within_a_byte_however_many_came_and_went(void **state)
{
    struct config *config = example();

    for (int i = 0; i < 300; i++) {
        assert_true(config_run(config,
                               "INSERT INTO addresses (address) VALUES (:address);"
                               "DELETE FROM addresses WHERE address = :previous",
                               own_json(json_pack("{s:i, s:i}", "address", i, "previous", i - 1)), &refusal));
        rows_for_each (address, config_rows(config, "SELECT id FROM addresses", NULL))
            assert_in_range(row_number(address, "id"), 1, 255);
    }
    assert_int_equal(json_array_size(table_of(config, "addresses")), 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_come_back_from_an_image_in_their_own_types),
        cmocka_unit_test(a_damaged_image_is_refused),
        cmocka_unit_test(the_first_schema_is_migrated_with_its_rows),
        cmocka_unit_test(the_first_release_s_database_opens_whole),
        cmocka_unit_test(what_a_newer_head_added_survives_an_older_head_s_change),
        cmocka_unit_test(an_export_imports_to_the_same_configuration),
        cmocka_unit_test(marks_line_ends_and_stray_blanks_change_nothing),
        cmocka_unit_test(habits_from_other_programs_files_change_nothing),
        cmocka_unit_test(text_that_looks_like_syntax_outlives_an_export_and_a_rollback),
        cmocka_unit_test(a_bad_import_names_its_line_and_its_cause),
        cmocka_unit_test(an_import_removes_what_it_lacks_but_never_a_filesystem_or_a_head),
        cmocka_unit_test(a_share_keeps_its_export_id_and_no_other_ever_gets_it),
        cmocka_unit_test(a_share_s_name_cannot_be_syntax_or_another_s_in_disguise),
        cmocka_unit_test(comments_and_networks_cannot_be_syntax),
        cmocka_unit_test(an_export_of_the_first_release_leaves_later_settings_alone),
        cmocka_unit_test(a_quota_s_heading_gives_back_any_path),
        cmocka_unit_test(a_rollback_restores_an_earlier_generation),
        cmocka_unit_test(the_history_stays_bounded),
        cmocka_unit_test(an_address_s_id_stays_within_a_byte_however_many_came_and_went),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
