/* Random POSIX ACLs are converted and set, and the core's verdicts are held against the algorithm of acl(5).
 * LERNAS_SEED=N replays one. */
#include "fixture.h"

#include "acl/posix.h"

enum { SEEDS = 60, FULL_SEEDS = 1000, USERS = 4, FIRST_USER = 1001, GROUPS = 4, FIRST_GROUP = 501 };

static unsigned seed;

static uint32_t below(uint32_t limit)
{
    return (uint32_t)random() % limit;
}

static void add(struct posix_acl *acl, uint16_t tag, uint32_t id)
{
    acl->entries[acl->count++] = (struct posix_entry){tag, below(8), id};
}

static void random_acl(struct posix_acl *acl)
{
    struct posix_acl made = {0};

    add(&made, ACL_USER_OBJ, 0);
    for (uint32_t i = 0; i < USERS; i++) {
        if (!below(3))
            add(&made, ACL_USER, FIRST_USER + i);
    }
    add(&made, ACL_GROUP_OBJ, 0);
    for (uint32_t i = 0; i < GROUPS; i++) {
        if (!below(3))
            add(&made, ACL_GROUP, FIRST_GROUP + i);
    }
    if (made.count > 2 || below(2)) {
        add(&made, ACL_MASK, 0);
        made.entries[made.count - 1].permissions |= below(2) ? 7 : 0;
    }
    add(&made, ACL_OTHER, 0);
    assert_true(posix_acl_parse(made.entries, made.count * sizeof *made.entries, acl));
}

static struct posix_entry *find(struct posix_acl *acl, uint16_t tag)
{
    for (size_t i = 0; i < acl->count; i++) {
        if (acl->entries[i].tag == tag)
            return &acl->entries[i];
    }
    return NULL;
}

static bool is_member(const struct lernas_identity *who, uint32_t gid)
{
    for (uint32_t i = 0; i < who->group_count; i++) {
        if (who->groups[i] == gid)
            return true;
    }
    return false;
}

/* "ACCESS CHECK ALGORITHM" */
static bool posix_allows(struct posix_acl *acl, const struct lernas_attributes *file,
                         const struct lernas_identity *who, unsigned wanted)
{
    unsigned mask = find(acl, ACL_MASK) ? find(acl, ACL_MASK)->permissions : 7;
    bool in_a_group = false;

    if (who->uid == file->uid)
        return !(wanted & ~find(acl, ACL_USER_OBJ)->permissions);
    for (struct posix_entry *entry = acl->entries; entry < acl->entries + acl->count; entry++) {
        bool enough = !(wanted & ~(entry->permissions & mask));

        if (entry->tag == ACL_USER && entry->id == who->uid)
            return enough;
        if ((entry->tag == ACL_GROUP_OBJ && is_member(who, file->gid)) ||
            (entry->tag == ACL_GROUP && is_member(who, entry->id))) {
            if (enough)
                return true;
            in_a_group = true;
        }
    }
    return !in_a_group && !(wanted & ~find(acl, ACL_OTHER)->permissions);
}

/* "OBJECT CREATION AND DEFAULT ACLs" */
static struct posix_acl posix_inherited(struct posix_acl acl, uint32_t mode)
{
    find(&acl, ACL_USER_OBJ)->permissions &= mode >> 6;
    find(&acl, find(&acl, ACL_MASK) ? ACL_MASK : ACL_GROUP_OBJ)->permissions &= mode >> 3;
    find(&acl, ACL_OTHER)->permissions &= mode;
    return acl;
}

static void judge(struct posix_acl *acl, const struct lernas_attributes *file,
                  const struct lernas_identity *who)
{
    const uint32_t writing = LERNAS_WRITE_DATA | LERNAS_APPEND_DATA | LERNAS_WRITE_XATTRS |
                             (S_ISDIR(file->mode) ? LERNAS_DELETE_CHILD : 0);
    const uint32_t owners = LERNAS_WRITE_ACL | LERNAS_WRITE_ATTRIBUTES;
    uint32_t rights;

    assert_ok(lernas_rights(session, who, &file->handle, &rights));
    unsigned held = (rights & LERNAS_READ_DATA ? ACL_READ : 0) | (rights & writing ? ACL_WRITE : 0) |
                    (rights & LERNAS_EXECUTE ? ACL_EXECUTE : 0);

    if (!posix_allows(acl, file, who, held) || rights & (LERNAS_DELETE | LERNAS_WRITE_OWNER) ||
        (rights & owners) != (who->uid == file->uid ? owners : 0) ||
        (held & ACL_WRITE && (rights & writing) != writing))
        fail_msg("LERNAS_SEED=%u: user %u has the rights %#x", seed, who->uid, rights);
    /* So it is all that POSIX gives, wherever that gives it all at once. */
    for (unsigned more = ACL_EXECUTE; more <= ACL_READ; more *= 2) {
        if (!(held & more) && posix_allows(acl, file, who, held | more))
            fail_msg("LERNAS_SEED=%u: user %u lacks the permission %u", seed, who->uid, more);
    }
}

/* For every user in every set of groups, and after any change of owner. */
static void judge_all(struct posix_acl acl, struct lernas_handle handle)
{
    struct lernas_attributes file = {.uid = FIRST_USER + below(USERS), .gid = FIRST_GROUP + below(GROUPS)};

    assert_ok(lernas_setattr(session, NULL, &handle, LERNAS_SET_UID | LERNAS_SET_GID, &file, &file));
    for (uint32_t choice = 0; choice < USERS << GROUPS; choice++) {
        uint32_t groups[GROUPS];
        struct lernas_identity who = {FIRST_USER + (choice >> GROUPS), FIRST_GROUP + GROUPS, 0, groups};

        for (uint32_t i = 0; i < GROUPS; i++) {
            if (choice & 1 << i)
                groups[who.group_count++] = FIRST_GROUP + i;
        }
        judge(&acl, &file, &who);
    }
}

static void assert_reads_back(struct lernas_handle file, bool directory, const struct posix_acls *expected)
{
    struct lernas_acl acl;
    struct posix_acls derived;

    assert_ok(lernas_get_acl(session, &file, &acl));
    if (!posix_matches(expected, directory, &acl) || !posix_from_acl(&acl, directory, &derived))
        fail_msg("LERNAS_SEED=%u: it is not recognised", seed);
    judge_all(derived.access, file);
}

static void set(struct lernas_handle file, bool directory, const struct posix_acls *posix)
{
    struct lernas_acl acl;

    assert_ok(posix_to_acl(posix, directory, &acl));
    assert_ok(lernas_set_acl(session, NULL, &file, &acl));
}

static void try_seed(void)
{
    struct lernas_handle directory = make_directory(here, numbered("directory", seed));
    struct lernas_handle file = make_file(directory, "plain");
    struct posix_acls posix = {0};

    srandom(seed);
    random_acl(&posix.access);
    set(file, false, &posix);
    judge_all(posix.access, file);
    assert_reads_back(file, false, &posix);
    random_acl(&posix.defaults);
    set(directory, true, &posix);
    for (int depth = 0; depth < 2; depth++) {
        struct posix_acls of_file = {.access = posix_inherited(posix.defaults, 0666)};

        judge_all(posix.access, directory);
        assert_reads_back(directory, true, &posix);
        file = create_as(NULL, directory, "file", S_IFREG | 0666);
        judge_all(of_file.access, file);
        assert_reads_back(file, false, &of_file);
        directory = create_as(NULL, directory, "inner", S_IFDIR | 0777);
        posix.access = posix_inherited(posix.defaults, 0777);
    }
}

static void a_converted_acl_and_what_inherits_from_it_give_what_posix_gives_and_never_more(void **state)
{
    const char *chosen = getenv("LERNAS_SEED");
    unsigned seeds = getenv("LERNAS_TEST_FULL") ? FULL_SEEDS : SEEDS;

    for (unsigned i = 0; i < (chosen ? 1 : seeds); i++) {
        seed = chosen ? (unsigned)atoi(chosen) : i + 1;
        try_seed();
    }
}

static void what_is_no_posix_acl_is_refused(void **state)
{
    static const uint16_t tags[][5] = {
        {ACL_USER_OBJ, ACL_OTHER},
        {ACL_USER_OBJ, ACL_GROUP_OBJ},
        {ACL_GROUP_OBJ, ACL_USER_OBJ, ACL_OTHER},
        {ACL_USER_OBJ, ACL_USER_OBJ, ACL_GROUP_OBJ, ACL_OTHER},
        {ACL_USER_OBJ, ACL_USER, ACL_GROUP_OBJ, ACL_OTHER},
        {ACL_USER_OBJ, ACL_GROUP_OBJ, ACL_MASK, ACL_GROUP, ACL_OTHER},
        {ACL_USER_OBJ, ACL_GROUP_OBJ | ACL_GROUP, ACL_MASK, ACL_OTHER},
    };

    for (size_t i = 0; i < COUNT_OF(tags); i++) {
        struct posix_acl made = {0};

        for (size_t j = 0; j < COUNT_OF(*tags) && tags[i][j]; j++)
            add(&made, tags[i][j], FIRST_USER);
        assert_result(
            posix_acl_parse(made.entries, made.count * sizeof *made.entries, &(struct posix_acl){0}), 0);
    }
}

static void any_acls_of_170_entries_fit_and_longer_ones_may_be_refused(void **state)
{
    struct posix_acls posix = {0};
    struct lernas_acl acl;

    for (size_t count = 170; count <= 180; count += 10) {
        posix_acl_from_mode(0007, &posix.access);
        for (posix.access.count = 2; posix.access.count < count - 2; posix.access.count++)
            posix.access.entries[posix.access.count] = (struct posix_entry){ACL_GROUP, 0, posix.access.count};
        posix.access.entries[posix.access.count++] = (struct posix_entry){ACL_OTHER, 7, 0};
        posix_acl_add_mask(&posix.access);
        posix.defaults = posix.access;
        assert_result(posix_to_acl(&posix, true, &acl), count == 170 ? 0 : -E2BIG);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_converted_acl_and_what_inherits_from_it_give_what_posix_gives_and_never_more),
        TEST(what_is_no_posix_acl_is_refused),
        TEST(any_acls_of_170_entries_fit_and_longer_ones_may_be_refused),
    };

    return RUN_TESTS(tests);
}
