#include "fixture.h"

enum { ME = 1, YOU, READING = LERNAS_OPEN_READ, WRITING = LERNAS_OPEN_WRITE };
#define SHARED LERNAS_LOCK_SHARED
#define EXCLUSIVE LERNAS_LOCK_EXCLUSIVE

static struct lernas_handle file;
static struct lernas_lock conflict;

static int lock(uint64_t owner, enum lernas_lock_kind kind, uint64_t offset, uint64_t length)
{
    return lernas_lock(session, &file, &(struct lernas_lock){owner, offset, length, kind}, 0, &conflict);
}

static int lock_all(struct lernas *through, uint32_t flags)
{
    return lernas_lock(through, &file, &(struct lernas_lock){.owner = ME, .kind = EXCLUSIVE}, flags, NULL);
}

static int share_mode(uint64_t owner, uint32_t access, uint32_t deny)
{
    return lernas_share_mode(session, &file, owner, NULL, access, deny, 0);
}

static void assert_conflict(enum lernas_lock_kind kind, uint64_t offset, uint64_t length)
{
    assert_result(conflict.kind, kind);
    assert_result(conflict.offset, offset);
    assert_result(conflict.length, length);
}

static void shared_locks_overlap_and_exclusive_ones_do_not(void **state)
{
    file = make_file(here, "file");
    assert_ok(lock(ME, SHARED, 10, 10));
    assert_ok(lock(YOU, SHARED, 15, 10));
    assert_result(lock(YOU, EXCLUSIVE, 19, 5), -EAGAIN);
    assert_conflict(SHARED, 10, 10);
    assert_ok(lock(YOU, EXCLUSIVE, 20, 5));
    assert_ok(lock(YOU, EXCLUSIVE, 0, 10));
    assert_result(lock(ME, SHARED, 24, 1), -EAGAIN);
    assert_conflict(EXCLUSIVE, 20, 5);
}

static void one_owners_locks_merge_split_and_replace_each_other(void **state)
{
    file = make_file(here, "file");
    assert_ok(lock(ME, EXCLUSIVE, 0, 50));
    assert_ok(lock(ME, EXCLUSIVE, 50, 50));
    assert_result(lock(YOU, SHARED, 70, 1), -EAGAIN);
    assert_conflict(EXCLUSIVE, 0, 100);
    assert_ok(lock(ME, LERNAS_UNLOCK, 40, 20));
    assert_ok(lock(YOU, EXCLUSIVE, 40, 20));
    assert_ok(lock(ME, SHARED, 10, 10));
    assert_ok(lock(YOU, SHARED, 10, 10));
    assert_result(lock(YOU, SHARED, 20, 1), -EAGAIN);
    assert_conflict(EXCLUSIVE, 20, 20);
}

static void a_lock_of_length_zero_has_no_end(void **state)
{
    file = make_file(here, "file");
    assert_ok(lock(ME, EXCLUSIVE, 100, 0));
    assert_result(lock(YOU, SHARED, UINT64_MAX - 1, 1), -EAGAIN);
    assert_conflict(EXCLUSIVE, 100, 0);
    assert_ok(lock(ME, LERNAS_UNLOCK, 0, 0));
    assert_ok(lock(YOU, EXCLUSIVE, 0, 0));
}

static void a_test_takes_nothing(void **state)
{
    file = make_file(here, "file");
    assert_ok(lock_all(session, LERNAS_LOCK_TEST));
    assert_ok(lock(YOU, SHARED, 0, 1));
    assert_result(lock_all(session, LERNAS_LOCK_TEST), -EAGAIN);
    assert_ok(lernas_share_mode(session, &file, ME, NULL, READING, READING, LERNAS_LOCK_TEST));
    assert_ok(share_mode(YOU, READING, 0));
    assert_result(lernas_share_mode(session, &file, ME, NULL, READING, READING, LERNAS_LOCK_TEST), -EBUSY);
}

static void a_share_mode_with_an_undefined_bit_is_refused(void **state)
{
    struct lernas_creation creation = {.mode = S_IFREG | 0644};
    file = make_file(here, "file");
    assert_result(share_mode(ME, 4, 0), -EINVAL);
    assert_result(share_mode(ME, READING, 4), -EINVAL);
    assert_result(lernas_open_smb(session, &file, ME, NULL, READING, 8, LERNAS_LEASE_NONE), -EINVAL);
    assert_result(
        lernas_create_smb(session, NULL, &here, "new", &creation, ME, NULL, 4, 0, LERNAS_LEASE_NONE, NULL),
        -EINVAL);
    assert_result(lernas_lookup(session, NULL, &here, "new", NULL), -ENOENT);
}

static void owners_in_different_sessions_are_rivals_until_one_session_ends(void **state)
{
    struct lernas *other = new_session();
    file = make_file(here, "file");
    assert_ok(lock_all(other, 0));
    assert_ok(lernas_share_mode(other, &file, ME, NULL, READING, WRITING, 0));
    assert_result(lock_all(session, 0), -EAGAIN);
    assert_result(share_mode(ME, WRITING, 0), -EBUSY);
    lernas_disconnect(other);
    assert_eventually(lock_all(session, 0) == 0);
    assert_eventually(share_mode(ME, WRITING, 0) == 0);
}

static void share_modes_conflict_exactly_when_one_denies_what_the_other_does(void **state)
{
    file = make_file(here, "file");
    for (uint32_t bits = 0; bits < 256; bits++) {
        uint32_t my_access = bits & 3, my_deny = bits >> 2 & 3, your_access = bits >> 4 & 3,
                 your_deny = bits >> 6;
        assert_ok(share_mode(ME, my_access, my_deny));
        assert_result(share_mode(YOU, your_access, your_deny),
                      (my_access & your_deny) || (your_access & my_deny) ? -EBUSY : 0);
        assert_ok(share_mode(YOU, 0, 0));
    }
}

/* Serves `address` in a new session, which must find `pins` files pinned. */
static struct lernas *serve(const char *address, int pins)
{
    struct lernas *server = new_session();
    assert_result(lernas_serve_address(server, address), pins);
    return server;
}

static void an_address_that_held_nothing_has_nothing_to_reclaim(void **state)
{
    struct lernas *server = serve("198.18.0.101", 0);
    file = make_file(here, "file");
    assert_ok(lernas_share_mode(server, &file, ME, NULL, READING | WRITING, 0, 0));
    lernas_disconnect(server);
    server = serve("198.18.0.101", 0);
    assert_result(lock_all(server, LERNAS_LOCK_RECLAIM), -ENOLCK);
    lernas_disconnect(server);
}

static void the_lock_of_an_address_waits_through_a_crash_to_be_reclaimed(void **state)
{
    struct lernas *server = serve("198.18.0.102", 0);
    struct lernas_handle untouched = make_file(here, "untouched");
    file = make_file(here, "file");
    assert_ok(lock_all(server, 0));
    kill_daemon();
    lernas_disconnect(server);
    resume_daemon();

    assert_result(lock(YOU, EXCLUSIVE, 0, 1), -EAGAIN);
    assert_ok(lernas_lock(session, &untouched, &(struct lernas_lock){.kind = EXCLUSIVE}, 0, NULL));
    server = serve("198.18.0.102", 1);
    assert_ok(lock_all(server, LERNAS_LOCK_RECLAIM));
    assert_ok(lernas_end_reclaim(server));
    assert_result(lock(YOU, EXCLUSIVE, 0, 1), -EAGAIN);
    assert_ok(lernas_lock(server, &file, &(struct lernas_lock){.owner = ME, .kind = LERNAS_UNLOCK}, 0, NULL));
    assert_ok(lock(YOU, EXCLUSIVE, 0, 1));
    lernas_disconnect(server);
}

static void what_an_address_does_not_reclaim_is_given_up(void **state)
{
    struct lernas *server = serve("198.18.0.103", 0);
    file = make_file(here, "file");
    assert_ok(lernas_share_mode(server, &file, ME, NULL, READING, WRITING, 0));
    lernas_disconnect(server);
    server = serve("198.18.0.103", 1);
    assert_result(share_mode(YOU, WRITING, 0), -EAGAIN);
    assert_ok(lernas_end_reclaim(server));
    assert_ok(share_mode(YOU, WRITING, 0));
    lernas_disconnect(server);
    lernas_disconnect(serve("198.18.0.103", 0));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(shared_locks_overlap_and_exclusive_ones_do_not),
        TEST(one_owners_locks_merge_split_and_replace_each_other),
        TEST(a_lock_of_length_zero_has_no_end),
        TEST(a_test_takes_nothing),
        TEST(a_share_mode_with_an_undefined_bit_is_refused),
        TEST(owners_in_different_sessions_are_rivals_until_one_session_ends),
        TEST(share_modes_conflict_exactly_when_one_denies_what_the_other_does),
        TEST(an_address_that_held_nothing_has_nothing_to_reclaim),
        TEST(the_lock_of_an_address_waits_through_a_crash_to_be_reclaimed),
        TEST(what_an_address_does_not_reclaim_is_given_up),
    };
    return RUN_TESTS(tests);
}
