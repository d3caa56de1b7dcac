#include "fixture.h"

enum {
    READ_WRITE = LERNAS_READ_DATA | LERNAS_WRITE_DATA | LERNAS_APPEND_DATA,
    READ_WRITE_EXECUTE = READ_WRITE | LERNAS_EXECUTE,
};

static struct lernas_acl acl;

#define ALLOW(rights, flags, id)            \
    {                                       \
        LERNAS_ACE_ALLOW, flags, rights, id \
    }
#define DENY(rights, flags, id)            \
    {                                      \
        LERNAS_ACE_DENY, flags, rights, id \
    }
#define SET_ACL(who, file, ...) \
    set_acl(who, file, (struct lernas_ace[]){__VA_ARGS__}, sizeof((struct lernas_ace[]){__VA_ARGS__}))

static int set_acl(const struct lernas_identity *who, struct lernas_handle file,
                   const struct lernas_ace *entries, size_t bytes)
{
    acl = (struct lernas_acl){.count = bytes / sizeof *entries};
    memcpy(acl.entries, entries, bytes);
    return lernas_set_acl(session, who, &file, &acl);
}

static uint32_t data_rights(const struct lernas_identity *who, struct lernas_handle file)
{
    uint32_t rights;
    assert_ok(lernas_rights(session, who, &file, &rights));
    return rights & READ_WRITE_EXECUTE;
}

static uint32_t rights_of_bits(uint32_t bits)
{
    return (bits & 4 ? LERNAS_READ_DATA : 0) | (bits & 2 ? LERNAS_WRITE_DATA | LERNAS_APPEND_DATA : 0) |
           (bits & 1 ? LERNAS_EXECUTE : 0);
}

static void assert_rights_follow(struct lernas_handle file, uint32_t mode)
{
    assert_result(attributes_of(file).mode & 0777, mode);
    assert_result(data_rights(&alice, file), rights_of_bits(mode >> 6));
    assert_result(data_rights(&bob, file), rights_of_bits(mode >> 3));
    assert_result(data_rights(&carol, file), rights_of_bits(mode));
}

static int set_owner(const struct lernas_identity *who, struct lernas_handle file, uint32_t field,
                     uint32_t id)
{
    return lernas_setattr(session, who, &file, field, &(struct lernas_attributes){.uid = id, .gid = id},
                          NULL);
}

static void every_mode_and_the_acl_made_of_it_give_the_same_rights(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG),
                         twin = create_as(&alice, here, "twin", S_IFREG);
    for (uint32_t mode = 0; mode <= 0777; mode++) {
        assert_ok(set_mode(&alice, file, mode));
        assert_rights_follow(file, mode);
        assert_ok(lernas_get_acl(session, &file, &acl));
        assert_ok(lernas_set_acl(session, &alice, &twin, &acl));
        assert_rights_follow(twin, mode);
    }
}

static void open_checks_the_access_that_is_asked_for(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 0640);
    assert_ok(lernas_open(session, &alice, &file, LERNAS_OPEN_READ | LERNAS_OPEN_WRITE));
    assert_ok(lernas_open(session, &bob, &file, LERNAS_OPEN_READ));
    assert_result(lernas_open(session, &bob, &file, LERNAS_OPEN_WRITE), -EACCES);
    assert_result(lernas_open(session, &carol, &file, LERNAS_OPEN_READ), -EACCES);
    assert_ok(lernas_open(session, &carol, &file, 0));
    assert_ok(lernas_open(session, &(struct lernas_identity){.uid = 0, .gid = 9}, &file, LERNAS_OPEN_WRITE));
}

static void the_last_of_the_most_groups_counts(void **state)
{
    static uint32_t groups[LERNAS_GROUPS_MAX] = {[LERNAS_GROUPS_MAX - 1] = STAFF};
    struct lernas_identity joiner = {.uid = 9, .gid = 9, .group_count = LERNAS_GROUPS_MAX, .groups = groups};
    struct lernas_handle sub = create_as(&alice, here, "sub", S_IFDIR | 0770);
    assert_ok(try_create(&joiner, sub, "a", S_IFREG));
    joiner.group_count--;
    assert_result(try_create(&joiner, sub, "b", S_IFREG), -EACCES);
}

static void a_directory_guards_its_names_even_when_they_are_cached(void **state)
{
    struct lernas_handle sub = create_as(&alice, here, "sub", S_IFDIR | 0750);
    struct lernas_handle file = create_as(&bob, here, "bobs", S_IFREG | 0666);
    struct lernas_entry entry;
    char stored[LERNAS_NAME_MAX + 1];
    bool end;
    create_as(&alice, sub, "file", S_IFREG | 0666);
    assert_ok(lernas_lookup(session, &bob, &sub, "file", NULL));
    assert_result(lernas_list(session, &bob, &sub, 0, &entry, 1, &end), 1);
    assert_result(lernas_lookup(session, &carol, &sub, "file", NULL), -EACCES);
    assert_result(lernas_lookup(session, &carol, &sub, "none", NULL), -EACCES);
    assert_result(lernas_lookup_any_case(session, &carol, &sub, "FILE", stored, NULL), -EACCES);
    assert_result(lernas_list(session, &carol, &sub, 0, &entry, 1, &end), -EACCES);
    assert_result(try_create(&bob, sub, "new", S_IFREG), -EACCES);
    assert_result(lernas_link(session, &bob, &file, &sub, "new", 0), -EACCES);
    assert_result(lernas_remove(session, &bob, &sub, "file", 0), -EACCES);
    assert_result(lernas_rename(session, &bob, &sub, "file", &here, "out", 0), -EACCES);
    assert_result(lernas_rename(session, &bob, &here, "bobs", &sub, "in", 0), -EACCES);
    assert_ok(set_mode(&alice, sub, 0700));
    assert_result(lernas_lookup(session, &bob, &sub, "file", NULL), -EACCES);
}

static void in_a_sticky_directory_only_owners_remove(void **state)
{
    struct lernas_handle sub = create_as(&carol, here, "sub", S_IFDIR | 01777);
    create_as(&alice, sub, "alices", S_IFREG | 0644);
    create_as(&bob, sub, "bobs", S_IFREG | 0644);
    assert_result(lernas_remove(session, &bob, &sub, "alices", 0), -EPERM);
    assert_result(lernas_rename(session, &bob, &sub, "alices", &sub, "taken", 0), -EPERM);
    assert_result(lernas_rename(session, &bob, &sub, "bobs", &sub, "alices", 0), -EPERM);
    assert_ok(lernas_remove(session, &bob, &sub, "bobs", 0));
    assert_ok(lernas_remove(session, &carol, &sub, "alices", 0));
}

static void a_setgid_directory_passes_on_its_group(void **state)
{
    struct lernas_handle sub = create_as(&alice, here, "sub", S_IFDIR | 0777);
    assert_ok(set_mode(&alice, sub, 02777));
    assert_result(attributes_of(create_as(&carol, sub, "file", S_IFREG | 0644)).gid, STAFF);
    struct lernas_attributes child = attributes_of(create_as(&carol, sub, "child", S_IFDIR | 0755));
    assert_true(child.gid == STAFF && child.mode == (S_IFDIR | 02755));
}

static void only_the_owner_changes_the_mode_and_only_root_the_owner(void **state)
{
    struct lernas_handle file = create_as(&bob, here, "file", S_IFREG | 0666);
    assert_result(set_mode(&alice, file, 0777), -EPERM);
    assert_result(set_owner(&alice, file, LERNAS_SET_UID, alice.uid), -EPERM);
    assert_result(set_owner(&alice, file, LERNAS_SET_GID, STAFF), -EPERM);
    assert_result(set_owner(&bob, file, LERNAS_SET_UID, alice.uid), -EPERM);
    assert_result(set_owner(&bob, file, LERNAS_SET_GID, carol.gid), -EPERM);
    assert_ok(set_owner(&bob, file, LERNAS_SET_UID, bob.uid));
    assert_ok(set_owner(&bob, file, LERNAS_SET_GID, STAFF));
    assert_ok(set_owner(NULL, file, LERNAS_SET_UID, alice.uid));
    assert_ok(set_mode(&alice, file, 0777));
}

static void a_writer_may_touch_a_file_but_only_its_owner_may_date_it(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 0664);
    struct lernas_attributes values = {0};
    uint32_t now = LERNAS_SET_ACCESSED_NOW | LERNAS_SET_MODIFIED_NOW;
    assert_ok(lernas_setattr(session, &bob, &file, now, &values, NULL));
    assert_result(lernas_setattr(session, &carol, &file, now, &values, NULL), -EACCES);
    assert_result(lernas_setattr(session, &bob, &file, LERNAS_SET_MODIFIED, &values, NULL), -EPERM);
    assert_ok(lernas_setattr(session, &alice, &file, LERNAS_SET_MODIFIED, &values, NULL));
}

static void the_size_needs_write_permission_or_an_open_file(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 0644);
    struct lernas_attributes values = {.size = 5};
    assert_result(set_size(&bob, file, 5), -EACCES);
    assert_ok(lernas_setattr(session, &bob, &file, LERNAS_SET_SIZE | LERNAS_SET_OPENED, &values, NULL));
    assert_result(attributes_of(file).size, 5);
}

static void set_id_bits_go_with_an_unprivileged_write_or_a_new_owner(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 06777);
    write_pattern(file, 0, 10, 1, 0);
    assert_result(attributes_of(file).mode, S_IFREG | 06777);
    write_pattern(file, 0, 10, 1, LERNAS_WRITE_UNPRIVILEGED);
    assert_result(attributes_of(file).mode, S_IFREG | 0777);
    assert_ok(set_mode(&alice, file, 06777));
    assert_ok(lernas_drop_privileges(session, &file));
    assert_result(attributes_of(file).mode, S_IFREG | 0777);
    assert_ok(set_mode(&alice, file, 06777));
    assert_ok(set_owner(NULL, file, LERNAS_SET_UID, carol.uid));
    assert_result(attributes_of(file).mode, S_IFREG | 0777);
    assert_ok(set_mode(&carol, file, 02777));
    assert_result(attributes_of(file).mode, S_IFREG | 0777); /* Carol is not in the file's group */
}

static void xattrs_are_guarded_like_data(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 0640);
    assert_ok(lernas_set_xattr(session, &alice, &file, "user.a", "1", 1, 0));
    assert_result(lernas_get_xattr(session, &bob, &file, "user.a", NULL, 0), 1);
    assert_result(lernas_get_xattr(session, &carol, &file, "user.a", NULL, 0), -EACCES);
    assert_result(lernas_set_xattr(session, &bob, &file, "user.a", "2", 1, 0), -EACCES);
    assert_result(lernas_remove_xattr(session, &bob, &file, "user.a"), -EACCES);
}

static void the_first_entry_that_names_a_right_decides_it(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 0600);
    assert_ok(SET_ACL(&alice, file, DENY(LERNAS_WRITE_DATA | LERNAS_APPEND_DATA, 0, bob.uid),
                      ALLOW(READ_WRITE, LERNAS_ACE_GROUP, STAFF), DENY(READ_WRITE, 0, alice.uid),
                      ALLOW(READ_WRITE, LERNAS_ACE_GROUP, carol.uid + 1),
                      ALLOW(LERNAS_EXECUTE, LERNAS_ACE_SPECIAL, LERNAS_WHO_EVERYONE)));
    assert_true(attributes_of(file).has_acl);
    assert_result(data_rights(&alice, file), READ_WRITE_EXECUTE);
    assert_result(data_rights(&bob, file), LERNAS_READ_DATA | LERNAS_EXECUTE);
    assert_result(data_rights(&carol, file), LERNAS_EXECUTE);
    assert_result(lernas_open(session, &bob, &file, LERNAS_OPEN_WRITE), -EACCES);
}

static void an_acl_is_changed_by_the_owner_or_by_whom_it_allows(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 0666);
    assert_result(SET_ACL(&bob, file, ALLOW(READ_WRITE, 0, bob.uid)), -EPERM);
    assert_ok(SET_ACL(&alice, file, ALLOW(LERNAS_WRITE_ACL, 0, bob.uid)));
    assert_ok(SET_ACL(&bob, file, ALLOW(READ_WRITE, 0, bob.uid)));
    assert_ok(SET_ACL(&alice, file, ALLOW(READ_WRITE, 0, alice.uid)));
}

static void a_mode_of_0600_shuts_out_those_whom_an_acl_let_in(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG);
    assert_ok(
        SET_ACL(&alice, file, ALLOW(READ_WRITE, 0, carol.uid), ALLOW(READ_WRITE, LERNAS_ACE_GROUP, 77)));
    assert_ok(set_mode(&alice, file, 0600));
    assert_rights_follow(file, 0600);
}

static void the_delete_right_on_a_file_is_enough_to_remove_it(void **state)
{
    struct lernas_handle sub = create_as(&alice, here, "sub", S_IFDIR | 0755);
    assert_ok(SET_ACL(&alice, create_as(&alice, sub, "file", S_IFREG), ALLOW(LERNAS_DELETE, 0, carol.uid)));
    assert_result(lernas_remove(session, &bob, &sub, "file", 0), -EACCES);
    assert_ok(lernas_remove(session, &carol, &sub, "file", 0));
}

static void entries_are_inherited_as_their_flags_say(void **state)
{
    uint32_t files_only = LERNAS_ACE_FILE_INHERIT | LERNAS_ACE_INHERIT_ONLY;
    uint32_t one_level = LERNAS_ACE_DIRECTORY_INHERIT | LERNAS_ACE_NO_PROPAGATE;
    assert_ok(SET_ACL(NULL, here, ALLOW(LERNAS_READ_DATA, files_only, bob.uid),
                      ALLOW(LERNAS_READ_DATA, one_level, carol.uid)));
    struct lernas_handle child = make_directory(here, "child"),
                         grandchild = make_directory(child, "grandchild");
    struct lernas_handle file = create_as(NULL, grandchild, "file", S_IFREG | 0666);
    assert_result(data_rights(&bob, here), 0);
    assert_result(data_rights(&bob, child), 0);
    assert_result(data_rights(&bob, file), LERNAS_READ_DATA);
    assert_result(data_rights(&carol, child), LERNAS_READ_DATA);
    assert_result(data_rights(&carol, grandchild), 0);
    assert_ok(lernas_get_acl(session, &file, &acl));
    assert_true(acl.entries[0].id == bob.uid && acl.entries[0].flags == LERNAS_ACE_INHERITED);
}

static void pass_on_to_all(void)
{
    uint32_t both = LERNAS_ACE_FILE_INHERIT | LERNAS_ACE_DIRECTORY_INHERIT;
    assert_ok(SET_ACL(NULL, here, ALLOW(READ_WRITE_EXECUTE, both | LERNAS_ACE_GROUP, STAFF),
                      ALLOW(LERNAS_READ_DATA, both | LERNAS_ACE_SPECIAL, LERNAS_WHO_EVERYONE)));
}

static void a_creator_who_gives_others_nothing_gets_a_private_file(void **state)
{
    pass_on_to_all();
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 0600);
    struct lernas_handle directory = create_as(&alice, here, "directory", S_IFDIR | 0700);
    assert_rights_follow(file, 0600);
    assert_result(data_rights(&bob, directory) | data_rights(&carol, directory), 0);
    assert_ok(lernas_get_acl(session, &file, &acl));
    for (unsigned i = 0; i < acl.count; i++)
        assert_int_equal(acl.entries[i].flags, LERNAS_ACE_SPECIAL);
    assert_result(data_rights(&bob, create_as(&alice, directory, "inner", S_IFREG | 0644)),
                  READ_WRITE_EXECUTE);
    assert_ok(set_mode(&alice, file, 0640));
    assert_result(data_rights(&bob, file), LERNAS_READ_DATA);
    assert_result(data_rights(&carol, file), 0);
}

static void a_mode_that_follows_the_create_decides_as_if_it_had_come_with_it(void **state)
{
    pass_on_to_all();
    struct lernas_handle shared = create_as(&alice, here, "shared", S_IFREG | 0600 | LERNAS_MODE_FOLLOWS);
    struct lernas_handle private = create_as(&alice, here, "private", S_IFREG | 0600 | LERNAS_MODE_FOLLOWS);
    assert_rights_follow(shared, 0600);
    assert_ok(set_mode(&alice, shared, 0644));
    assert_result(data_rights(&bob, shared), READ_WRITE_EXECUTE);
    assert_result(data_rights(&carol, shared), LERNAS_READ_DATA);
    assert_ok(set_mode(&alice, private, 0600));
    assert_ok(set_mode(&alice, private, 0640));
    assert_result(data_rights(&carol, private), 0);
}

static void the_mode_gives_nobody_but_the_owner_more_than_a_random_acl_does(void **state)
{
    const struct lernas_identity *others[] = {&bob, &carol};
    const struct lernas_ace subjects[] = {{0, 0, 0, bob.uid},
                                          {0, 0, 0, carol.uid},
                                          {0, LERNAS_ACE_GROUP, 0, STAFF},
                                          {0, LERNAS_ACE_GROUP, 0, 77},
                                          {0, LERNAS_ACE_SPECIAL, 0, LERNAS_WHO_OWNER},
                                          {0, LERNAS_ACE_SPECIAL, 0, LERNAS_WHO_GROUP},
                                          {0, LERNAS_ACE_SPECIAL, 0, LERNAS_WHO_EVERYONE}};
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 0600);
    struct lernas_handle copy = create_as(&alice, here, "copy", S_IFREG | 0600);
    srandom(1);
    for (unsigned round = 0; round < 300; round++) {
        struct lernas_attributes group = {.gid = round % 2 ? STAFF : carol.gid};
        acl = (struct lernas_acl){.count = random() % 5};
        for (unsigned i = 0; i < acl.count; i++) {
            acl.entries[i] = subjects[random() % (sizeof subjects / sizeof *subjects)];
            acl.entries[i].type = random() % 3 == 0;
            acl.entries[i].rights = rights_of_bits(random());
        }
        assert_ok(lernas_set_acl(session, NULL, &file, &acl));
        assert_ok(lernas_setattr(session, NULL, &file, LERNAS_SET_GID, &group, NULL));
        assert_ok(lernas_setattr(session, NULL, &copy, LERNAS_SET_GID, &group, NULL));
        assert_ok(set_mode(NULL, copy, attributes_of(file).mode & 0777));
        for (size_t i = 0; i < 2; i++)
            assert_result(data_rights(others[i], copy) & ~data_rights(others[i], file), 0);
    }
}

static void an_acl_for_groups_shows_its_owner_their_rights_and_survives_an_added_bit(void **state)
{
    struct lernas_handle file = create_as(&alice, here, "file", S_IFREG | 0600);
    assert_ok(
        SET_ACL(&alice, file, ALLOW(READ_WRITE, LERNAS_ACE_GROUP, 77), ALLOW(READ_WRITE, 0, carol.uid)));
    assert_result(attributes_of(file).mode & 0777, 0600);
    assert_ok(set_mode(&alice, file, 0711));
    assert_result(data_rights(&carol, file), READ_WRITE_EXECUTE);
}

static void the_longest_acl_is_kept_as_given_and_a_longer_one_refused(void **state)
{
    static struct lernas_acl kept;
    struct lernas_handle file = make_file(here, "file");
    acl = (struct lernas_acl){.control = 0x9404, .count = LERNAS_ACL_MAX + 1};
    for (unsigned i = 0; i < LERNAS_ACL_MAX; i++)
        acl.entries[i] = (struct lernas_ace){i % 2, i % 3 ? 0 : LERNAS_ACE_GROUP, LERNAS_READ_DATA, 5000 + i};
    assert_result(lernas_set_acl(session, NULL, &file, &acl), -EINVAL);
    acl.count = LERNAS_ACL_MAX;
    assert_ok(lernas_set_acl(session, NULL, &file, &acl));
    kill_daemon();
    resume_daemon();
    assert_ok(lernas_get_acl(session, &file, &kept));
    assert_memory_equal(&kept, &acl, sizeof acl);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(every_mode_and_the_acl_made_of_it_give_the_same_rights),
        TEST(open_checks_the_access_that_is_asked_for),
        TEST(the_last_of_the_most_groups_counts),
        TEST(a_directory_guards_its_names_even_when_they_are_cached),
        TEST(in_a_sticky_directory_only_owners_remove),
        TEST(a_setgid_directory_passes_on_its_group),
        TEST(only_the_owner_changes_the_mode_and_only_root_the_owner),
        TEST(a_writer_may_touch_a_file_but_only_its_owner_may_date_it),
        TEST(the_size_needs_write_permission_or_an_open_file),
        TEST(set_id_bits_go_with_an_unprivileged_write_or_a_new_owner),
        TEST(xattrs_are_guarded_like_data),
        TEST(the_first_entry_that_names_a_right_decides_it),
        TEST(an_acl_is_changed_by_the_owner_or_by_whom_it_allows),
        TEST(a_mode_of_0600_shuts_out_those_whom_an_acl_let_in),
        TEST(the_delete_right_on_a_file_is_enough_to_remove_it),
        TEST(entries_are_inherited_as_their_flags_say),
        TEST(a_creator_who_gives_others_nothing_gets_a_private_file),
        TEST(a_mode_that_follows_the_create_decides_as_if_it_had_come_with_it),
        TEST(the_mode_gives_nobody_but_the_owner_more_than_a_random_acl_does),
        TEST(an_acl_for_groups_shows_its_owner_their_rights_and_survives_an_added_bit),
        TEST(the_longest_acl_is_kept_as_given_and_a_longer_one_refused),
    };
    return RUN_TESTS(tests);
}
