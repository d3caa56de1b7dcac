/* Records and transactions, for root and for an ordinary user. */
#include "fixture.h"

#include <grp.h>
#include <sys/wait.h>

static int64_t number_in(struct lernas_handle file)
{
    int64_t number = 0;

    assert_true(lernas_read(session, &file, 0, &number, sizeof number) >= 0);
    return number;
}

static void a_record_goes_to_the_end_and_its_offset_is_told(void **state)
{
    static char large[LERNAS_RECORD_MAX + 1];
    struct lernas_handle file = create_as(&alice, here, "log", S_IFREG | 0640);
    uint64_t offset;

    assert_ok(lernas_append(session, &alice, &file, "first", 5, &offset));
    assert_ok(lernas_append(session, &alice, &file, large, LERNAS_RECORD_MAX, &offset));
    assert_result(offset, 5);
    assert_result(lernas_append(session, &alice, &file, large, sizeof large, &offset), -EMSGSIZE);
    assert_result(lernas_append(session, &bob, &file, "no", 2, &offset), -EACCES);
    kill_daemon();
    resume_daemon();
    assert_result(attributes_of(file).size, 5 + LERNAS_RECORD_MAX);
}

static void a_transaction_sees_its_own_writes_and_others_see_none_before_its_commit(void **state)
{
    struct lernas_handle files[] = {make_file(here, "a"), make_file(here, "b")};
    struct lernas_transaction *transaction;
    char text[8];

    assert_result(lernas_write(session, &files[0], 0, "abc", 3, 0), 3);
    assert_ok(lernas_begin(session, NULL, &transaction));
    assert_ok(lernas_transaction_write(transaction, &files[0], 5, "z", 1));
    assert_ok(lernas_transaction_write(transaction, &files[1], 3 * BLOCK_BYTES - 1, "xy", 2));
    assert_result(lernas_transaction_read(transaction, &files[0], 1, text, sizeof text), 5);
    assert_memory_equal(text, "bc\0\0z", 5);
    assert_result(attributes_of(files[1]).size, 0);
    assert_ok(lernas_commit(transaction));
    assert_result(lernas_read(session, &files[0], 0, text, sizeof text), 6);
    assert_memory_equal(text, "abc\0\0z", 6);
    assert_result(lernas_read(session, &files[1], 3 * BLOCK_BYTES - 2, text, sizeof text), 3);
    assert_memory_equal(text, "\0xy", 3);
}

static int commit_after(struct lernas_handle read, struct lernas_handle written, uint64_t disturbed_at)
{
    struct lernas_transaction *transaction;
    char text[16];

    assert_ok(lernas_begin(session, NULL, &transaction));
    assert_true(lernas_transaction_read(transaction, &read, 8, text, sizeof text) >= 0);
    assert_ok(lernas_transaction_write(transaction, &written, 0, &(int64_t){disturbed_at}, sizeof(int64_t)));
    assert_result(lernas_write(session, &read, disturbed_at, "!", 1, 0), 1);
    return lernas_commit(transaction);
}

static void a_commit_fails_whole_if_and_only_if_what_was_read_has_changed(void **state)
{
    struct lernas_handle read = make_file(here, "read");
    struct lernas_handle written = make_file(here, "written");

    assert_ok(commit_after(read, written, 3));
    assert_result(commit_after(read, written, 100), -EAGAIN);
    assert_result(commit_after(read, written, 10), -EAGAIN);
    assert_result(number_in(written), 3);
    assert_ok(commit_after(read, written, 24));
}

static void a_transaction_past_its_limits_or_its_rights_writes_nothing(void **state)
{
    struct lernas_handle own = create_as(&bob, here, "own", S_IFREG | 0600);
    struct lernas_handle other = create_as(&alice, here, "other", S_IFREG | 0640);
    struct lernas_transaction *transaction;

    assert_ok(lernas_begin(session, &bob, &transaction));
    assert_ok(lernas_transaction_write(transaction, &own, 0, "x", 1));
    assert_ok(lernas_transaction_write(transaction, &other, 0, "x", 1));
    assert_result(lernas_commit(transaction), -EACCES);
    for (unsigned blocks = LERNAS_TRANSACTION_BLOCKS + 1; blocks >= LERNAS_TRANSACTION_BLOCKS; blocks--) {
        assert_result(attributes_of(own).size, 0);
        assert_ok(lernas_begin(session, &bob, &transaction));
        for (uint64_t block = 0; block < blocks; block++)
            assert_ok(lernas_transaction_write(transaction, &own, block * 2 * BLOCK_BYTES, "x", 1));
        assert_result(lernas_commit(transaction), blocks > LERNAS_TRANSACTION_BLOCKS ? -E2BIG : 0);
    }
}

static bool maps_the_cache(void)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    char line[512];
    bool found = false;

    while (fgets(line, sizeof line, maps))
        found |= strstr(line, "lernas-cache") != NULL;
    fclose(maps);
    return found;
}

/* Returns the number of the first check that fails. */
static int act_as_bob(struct lernas_handle shared, struct lernas_handle secret)
{
    struct lernas_transaction *transaction;
    struct lernas_attributes created;
    struct lernas *guest;
    char text[4];

    lernas_disconnect(session);
    if (setgroups(bob.group_count, bob.groups) || setgid(bob.gid) || setuid(bob.uid) ||
        lernas_connect(socket_path, &guest) || lernas_begin(guest, NULL, &transaction))
        return 1;
    const bool checks[] = {
        !maps_the_cache(),
        lernas_append(guest, NULL, &shared, "bob", 3, NULL) == 0,
        lernas_read(guest, &shared, 0, text, sizeof text) == 3,
        lernas_read(guest, &secret, 0, text, sizeof text) == -EACCES,
        lernas_append(guest, &alice, &secret, "bob", 3, NULL) == -EACCES,
        lernas_write(guest, &shared, 0, "x", 1, 0) == -EPERM,
        lernas_remove(guest, NULL, &here, "secret", 0) == -EPERM,
        lernas_status(guest, NULL) == -EPERM,
        lernas_share_delete(guest, "main", "data") == -EPERM,
        lernas_create(guest, NULL, &here, "made", &(struct lernas_creation){.mode = S_IFREG | 0600},
                      &created) == 0,
        lernas_transaction_read(transaction, &secret, 0, text, 1) == -EACCES,
        lernas_transaction_write(transaction, &shared, 0, "B", 1) == 0,
        lernas_commit(transaction) == 0,
    };

    for (size_t i = 0; i < COUNT_OF(checks); i++) {
        if (!checks[i])
            return i + 2;
    }
    return created.uid == bob.uid ? 0 : 99;
}

static void an_ordinary_users_program_has_its_own_rights_and_no_cache(void **state)
{
    struct lernas_handle shared = create_as(&alice, here, "shared", S_IFREG | 0660);
    struct lernas_handle secret = create_as(&alice, here, "secret", S_IFREG | 0600);
    int status;

    assert_ok(chmod(daemon_directory, 0711));
    pid_t child = fork();

    if (!child)
        _exit(act_as_bob(shared, secret));
    assert_result(waitpid(child, &status, 0), child);
    assert_result(WIFEXITED(status) ? WEXITSTATUS(status) : -1, 0);
    assert_result(number_in(shared), 'B' | 'o' << 8 | 'b' << 16);
}

static void the_examples_keep_a_total_and_every_record_when_several_run_at_once(void **state)
{
    struct lernas_handle accounts[] = {make_file(share_root, "x"), make_file(share_root, "y"),
                                       make_file(share_root, "z")};
    struct lernas_handle journal = make_file(share_root, "journal");

    setenv("LERNAS_SOCKET", socket_path, 1);
    assert_ok(system("seq 3 | xargs -P3 -I{} sh -c 'build/tests/lib/transfer main data 50 x y z && "
                     "build/tests/lib/append main data journal one two' >/dev/null"));
    assert_true(number_in(accounts[0]) || number_in(accounts[1]));
    assert_result(number_in(accounts[0]) + number_in(accounts[1]) + number_in(accounts[2]), 0);
    assert_result(attributes_of(journal).size, 18);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_record_goes_to_the_end_and_its_offset_is_told),
        TEST(a_transaction_sees_its_own_writes_and_others_see_none_before_its_commit),
        TEST(a_commit_fails_whole_if_and_only_if_what_was_read_has_changed),
        TEST(a_transaction_past_its_limits_or_its_rights_writes_nothing),
        TEST(an_ordinary_users_program_has_its_own_rights_and_no_cache),
        TEST(the_examples_keep_a_total_and_every_record_when_several_run_at_once),
    };

    return RUN_TESTS(tests);
}
