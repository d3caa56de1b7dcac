/* Each allocation of liblernas fails in turn. The call that needed it says so, or does without; nothing
 * leaks, and the same call then works. */
#include "allocator.h"
#include "tests/lib/fixture.h"

enum { FILE_BYTES = 5 * BLOCK_BYTES };

static unsigned until_failure;
static bool has_failed;
static struct lernas *own;
static struct lernas_handle file, symbolic_link;
static unsigned turn;

static bool count_down(void)
{
    return !has_failed && (has_failed = until_failure-- == 0);
}

static long connecting(void)
{
    struct lernas *second;
    int error = lernas_connect(socket_path, &second);
    if (!error)
        lernas_disconnect(second);
    return error;
}

static long finding_the_root(void)
{
    return lernas_root(own, "main", "data", &(struct lernas_handle){0});
}

/* A change may have been made although its answer could not be taken, so each try has a name of its own. */
static long creating(void)
{
    return lernas_create(own, &bob, &here, numbered("new", turn++), &(struct lernas_creation){S_IFREG}, NULL);
}

static long writing_and_reading(void)
{
    static uint8_t data[FILE_BYTES], back[FILE_BYTES];
    fill_pattern(data, 0, sizeof data, ++turn);
    long result = lernas_write(own, &file, 0, data, sizeof data, LERNAS_WRITE_STABLE);
    if (result >= 0)
        result = lernas_read(own, &file, 0, back, sizeof back);
    return result < 0 ? result : memcmp(data, back, sizeof data) != 0;
}

static long listing(void)
{
    static struct lernas_entry entries[2];
    int count = lernas_list(own, NULL, &here, 0, entries, COUNT_OF(entries), &(bool){false});
    return count < 0 ? count : count != COUNT_OF(entries);
}

static long reading_a_link(void)
{
    char target[LERNAS_SYMLINK_MAX + 1];
    int length = lernas_readlink(own, &symbolic_link, target);
    return length < 0 ? length : strcmp(target, "target") != 0;
}

static long reading_an_attribute(void)
{
    char value[8];
    long size = lernas_get_xattr(own, NULL, &file, "user.kept", value, sizeof value);
    return size < 0 ? size : size != 5 || memcmp(value, "value", 5) != 0;
}

/* The mode would allow it. */
static long being_denied_by_an_acl(void)
{
    uint32_t rights;
    int error = lernas_rights(own, &carol, &file, &rights);
    return error ? error : (rights & LERNAS_READ_DATA) != 0;
}

static long locking(void)
{
    return lernas_lock(own, &file, &(struct lernas_lock){1, 0, 10, LERNAS_LOCK_SHARED}, 0, NULL);
}

static long asking_for_text(void)
{
    char reason[LERNAS_REASON_MAX], *status = NULL, *answer = NULL;
    int error = lernas_status(own, &status);
    if (!error)
        error = lernas_manage(own, "main", "{\"do\": \"lock-list\"}", &answer, reason);
    long result = error ? error : *status != '{' || *answer != '{';
    free(status);
    free(answer);
    return result;
}

static void fail_each_allocation_of(long (*call)(void))
{
    for (unsigned number = 0;; number++) {
        long held = allocations_held;
        own = new_session();
        until_failure = number;
        has_failed = false;
        allocation_fails = count_down;
        long result = call();
        allocation_fails = NULL;
        assert_result(result, has_failed && result ? -ENOMEM : 0);
        assert_ok(call());
        lernas_disconnect(own);
        assert_result(allocations_held, held);
        if (!has_failed) {
            assert_true(number > 0);
            return;
        }
    }
}

static void each_allocation_may_fail(void **state)
{
    static const struct lernas_acl acl = {
        .count = 2,
        .entries = {{LERNAS_ACE_DENY, 0, LERNAS_READ_DATA, 1003},
                    {LERNAS_ACE_ALLOW, LERNAS_ACE_SPECIAL, LERNAS_READ_DATA, LERNAS_WHO_EVERYONE}}};
    long (*const calls[])(void) = {connecting,           finding_the_root, creating, listing,
                                   writing_and_reading,  reading_a_link,   locking,  being_denied_by_an_acl,
                                   reading_an_attribute, asking_for_text};
    struct lernas_attributes made;

    file = make_file(here, "file");
    assert_ok(lernas_set_xattr(session, NULL, &file, "user.kept", "value", 5, 0));
    assert_ok(lernas_set_acl(session, NULL, &file, &acl));
    assert_ok(lernas_create(session, NULL, &here, "link",
                            &(struct lernas_creation){S_IFLNK | 0777, .target = "target"}, &made));
    symbolic_link = made.handle;
    for (size_t i = 0; i < COUNT_OF(calls); i++)
        fail_each_allocation_of(calls[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {TEST(each_allocation_may_fail)};
    return RUN_TESTS(tests);
}
