/* Shares' gates and privileges, as lernasd is configured with them. */
#include "fixture.h"

#include <inttypes.h>
#include <jansson.h>
#include <limits.h>

enum { READ_AND_WRITE = LERNAS_READ_DATA | LERNAS_WRITE_DATA };

/* Sets a field of the configuration to JSON, with ' for ". */
static int configure(const char *field, const char *text)
{
    char path[PATH_MAX], reason[LERNAS_REASON_MAX], *quoted = strdup(text);
    snprintf(path, sizeof path, "%s/lernasd.json", daemon_directory);
    for (char *mark = quoted; (mark = strchr(mark, '\''));)
        *mark = '"';
    json_t *config = json_load_file(path, 0, NULL);
    assert_ok(json_object_set_new(config, field, json_loads(quoted, 0, NULL)));
    assert_ok(json_dump_file(config, path, 0));
    json_decref(config);
    free(quoted);
    return lernas_reload(session, reason);
}

static void set_gate(const char *fields)
{
    char text[512];
    snprintf(text, sizeof text, "[{'filesystem': '%016" PRIx64 "', 'share': %" PRIu64 ", %s}]",
             here.filesystem, here.share, fields);
    assert_ok(configure("gates", text));
}

static void set_people(const char *field, uint32_t uid)
{
    char text[64];
    snprintf(text, sizeof text, "[{'uid': %u}]", uid);
    assert_ok(configure(field, text));
}

static int open_all(void **state)
{
    assert_ok(configure("gates", "[]"));
    assert_ok(configure("administrators", "[]"));
    assert_ok(configure("backup_operators", "[]"));
    return end_test(state);
}

static uint32_t rights(const struct lernas_identity *who, struct lernas_handle file)
{
    uint32_t held;
    assert_ok(lernas_rights(session, who, &file, &held));
    return held;
}

static int give(const struct lernas_identity *who, struct lernas_handle file, uint32_t uid)
{
    return lernas_setattr(session, who, &file, LERNAS_SET_UID | LERNAS_SET_GID,
                          &(struct lernas_attributes){.uid = uid, .gid = STAFF}, NULL);
}

static void a_reader_changes_not_even_its_own_file_by_any_call(void **state)
{
    struct lernas_handle own = create_as(&alice, here, "own", S_IFREG | 0666);
    struct lernas_acl acl = {0};
    set_gate("'restricted': true, 'readers': [{'gid': 500}]");

    assert_ok(lernas_lookup(session, &alice, &here, "own", NULL));
    assert_result(rights(&alice, own) & READ_AND_WRITE, LERNAS_READ_DATA);
    assert_result(lernas_open(session, &alice, &own, LERNAS_OPEN_WRITE), -EACCES);
    assert_result(try_create(&alice, here, "new", S_IFREG), -EACCES);
    assert_result(lernas_link(session, &alice, &own, &here, "new", 0), -EACCES);
    assert_result(lernas_rename(session, &alice, &here, "own", &here, "new", 0), -EACCES);
    assert_result(lernas_remove(session, &alice, &here, "own", 0), -EACCES);
    assert_result(set_size(&alice, own, 1), -EACCES);
    assert_result(lernas_setattr(session, &alice, &own, LERNAS_SET_SIZE | LERNAS_SET_OPENED,
                                 &(struct lernas_attributes){.size = 1}, NULL),
                  -EACCES);
    assert_result(set_mode(&alice, own, 0600), -EPERM);
    assert_result(give(&alice, own, alice.uid), -EPERM);
    assert_result(lernas_set_acl(session, &alice, &own, &acl), -EPERM);
    assert_result(lernas_set_xattr(session, &alice, &own, "user.x", "", 0, 0), -EACCES);
    assert_result(lernas_append(session, &alice, &own, "x", 1, NULL), -EACCES);
}

static void whoever_is_not_named_finds_nothing_even_in_the_cache(void **state)
{
    struct lernas_handle file = create_as(&carol, here, "file", S_IFREG | 0666);
    struct lernas_entry entry;
    assert_ok(lernas_lookup(session, &carol, &here, "file", NULL));
    assert_result(lernas_list(session, &carol, &here, 0, &entry, 1, NULL), 1);
    set_gate("'restricted': true, 'writers': [{'gid': 500}]");

    assert_result(lernas_lookup(session, &carol, &here, "file", NULL), -EACCES);
    assert_result(lernas_list(session, &carol, &here, 0, &entry, 1, NULL), -EACCES);
    assert_result(rights(&carol, file), 0);
    assert_result(rights(&bob, file) & READ_AND_WRITE, READ_AND_WRITE);
    assert_ok(try_create(NULL, here, "by root", S_IFREG));
}

static void what_a_caller_claims_of_its_standing_counts_for_nothing(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 0600);
    set_people("administrators", bob.uid);
    for (uint32_t bits = 0; bits < 64; bits++) {
        uint32_t groups[] = {LERNAS_ID_ADMINISTRATORS, LERNAS_ID_BACKUP_INTENT, 0xf2000000 | bits};
        struct lernas_identity claimant = {carol.uid, carol.gid, COUNT_OF(groups), groups};
        assert_result(rights(&claimant, file), rights(&carol, file));
        assert_result(give(&claimant, file, carol.uid), -EPERM);
    }
}

static void a_caller_with_the_most_groups_is_still_held_at_the_gate(void **state)
{
    uint32_t groups[LERNAS_GROUPS_MAX] = {[LERNAS_GROUPS_MAX - 1] = STAFF};
    struct lernas_identity crowded = {carol.uid, carol.gid, LERNAS_GROUPS_MAX, groups};
    set_gate("'restricted': true, 'readers': [{'gid': 500}]");
    assert_result(lernas_lookup(session, &crowded, &here, "absent", NULL), -ENOENT);
    assert_result(try_create(&crowded, here, "new", S_IFREG), -EACCES);
}

static void privileges_give_what_they_do_on_windows_and_no_more(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 0600);
    struct lernas_identity restoring = {carol.uid, carol.gid, 1, (uint32_t[]){LERNAS_ID_BACKUP_INTENT}};
    set_people("administrators", bob.uid);
    set_people("backup_operators", carol.uid);

    assert_result((rights(&bob, file) | rights(&carol, file)) & (READ_AND_WRITE | LERNAS_WRITE_ACL), 0);
    assert_result(rights(&restoring, file) & READ_AND_WRITE, READ_AND_WRITE);
    assert_result(give(&carol, file, carol.uid), -EPERM);
    assert_ok(give(&restoring, file, 4000));
    assert_ok(give(&bob, file, LERNAS_ID_ADMINISTRATORS));
    assert_result(rights(&bob, file) & READ_AND_WRITE, READ_AND_WRITE);
    assert_result(try_create(&restoring, here, "device", S_IFCHR), -EPERM);
}

static void an_acl_set_without_them_keeps_the_audit_entries_and_the_sids_in_use(void **state)
{
    static struct lernas_security given = {
        .acl = {.count = 3,
                .entries = {{LERNAS_ACE_ALLOW, LERNAS_ACE_GROUP, 1, LERNAS_ID_FOREIGN},
                            {LERNAS_ACE_ALLOW, LERNAS_ACE_GROUP, 1, LERNAS_ID_FOREIGN + 1},
                            {2, LERNAS_ACE_AUDIT_FAILURE, 1, 1000}}},
        .sid_count = 2,
        .sids = {{LERNAS_ID_FOREIGN, LERNAS_SID_OF_GID, {1, 1, 7}},
                 {LERNAS_ID_FOREIGN + 1, LERNAS_SID_OF_GID, {1, 1, 8}}}};
    static struct lernas_security found;
    struct lernas_handle file = make_file(here, "file");
    struct lernas_acl acl;
    assert_ok(lernas_set_security(session, &file, &given));
    assert_ok(lernas_get_acl(session, &file, &acl));
    assert_int_equal(acl.count, 2);
    acl.count = 1;
    assert_ok(lernas_set_acl(session, NULL, &file, &acl));

    assert_ok(lernas_get_security(session, &file, &found));
    assert_int_equal(found.acl.count, 2);
    assert_memory_equal(&found.acl.entries[1], &given.acl.entries[2], sizeof(struct lernas_ace));
    assert_int_equal(found.sid_count, 1);
    assert_memory_equal(found.sids, given.sids, sizeof(struct lernas_sid));
    assert_result(lernas_set_acl(session, NULL, &file, &given.acl), -EINVAL);
    given.sids[0].sid[1] = 16;
    assert_result(lernas_set_security(session, &file, &given), -EINVAL);
}

static void a_gate_that_cannot_be_read_is_refused_and_the_last_one_stays(void **state)
{
    set_gate("'restricted': true");
    assert_result(configure("gates", "[{'share': 1}]"), -EINVAL);
    assert_result(configure("gates", "{}"), -EINVAL);
    assert_result(rights(&alice, here), 0);
}

#define GATED(function) cmocka_unit_test_setup_teardown(function, begin_test, open_all)

int main(void)
{
    const struct CMUnitTest tests[] = {
        GATED(a_reader_changes_not_even_its_own_file_by_any_call),
        GATED(whoever_is_not_named_finds_nothing_even_in_the_cache),
        GATED(what_a_caller_claims_of_its_standing_counts_for_nothing),
        GATED(a_caller_with_the_most_groups_is_still_held_at_the_gate),
        GATED(privileges_give_what_they_do_on_windows_and_no_more),
        GATED(an_acl_set_without_them_keeps_the_audit_entries_and_the_sids_in_use),
        GATED(a_gate_that_cannot_be_read_is_refused_and_the_last_one_stays),
    };
    return RUN_TESTS(tests);
}
