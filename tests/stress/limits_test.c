/* docs/admin/limits.md. Far past a limit comes a refusal that costs lernasd next to nothing; below it, ten
 * times the size costs about ten times the work. Work is lernasd's processor time, which a busy machine
 * hardly changes. */
#include "tests/lib/fixture.h"

#include <limits.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <time.h>

#define HUGE_BYTES (64 * MIB)
#define MEMORY_CAP (256 * MIB) /* of address space, beyond what lernasd has */

enum { RATIO_MAX = 30, LOCKS_OF_A_FILE = 16384, LOCKS_OF_A_HEAD = 524288 };

static long number_in_file(const char *format, const char *directory, long id)
{
    char path[PATH_MAX];
    long number;
    snprintf(path, sizeof path, format, directory, id);
    FILE *file = fopen(path, "r");
    assert_true(file && fscanf(file, "%ld", &number) == 1);
    fclose(file);
    return number;
}

static pid_t daemon_process(void)
{
    return number_in_file("%s/lernasd.pid", daemon_directory, 0);
}

static double work_seconds(void)
{
    struct timespec used;
    clockid_t clock;
    assert_ok(clock_getcpuclockid(daemon_process(), &clock));
    assert_ok(clock_gettime(clock, &used));
    return used.tv_sec + used.tv_nsec / 1e9;
}

static void cap_memory(rlim_t bytes)
{
    assert_ok(prlimit(daemon_process(), RLIMIT_AS, &(struct rlimit){bytes, RLIM_INFINITY}, NULL));
}

static void what_is_far_too_large_is_refused_at_once(void **state)
{
    static struct lernas_acl acl = {.count = UINT32_MAX};
    struct lernas_handle file = make_file(here, "file");
    char *huge = memset(calloc(1, HUGE_BYTES + 1), 'x', HUGE_BYTES), reason[LERNAS_REASON_MAX];
    struct lernas_identity joiner = {1, 1, HUGE_BYTES / sizeof(uint32_t), (uint32_t *)huge};
    struct lernas_creation link = {S_IFLNK | 0777, .target = huge};
    double before = work_seconds();

    cap_memory(number_in_file("%s/%ld/statm", "/proc", daemon_process()) * BLOCK_BYTES + MEMORY_CAP);
    assert_result(try_create(NULL, here, huge, S_IFREG), -ENAMETOOLONG);
    assert_result(try_lookup(here, huge), -ENAMETOOLONG);
    assert_result(lernas_rename(session, NULL, &here, "file", &here, huge, 0), -ENAMETOOLONG);
    assert_result(lernas_create(session, NULL, &here, "link", &link, NULL), -ENAMETOOLONG);
    assert_result(lernas_share_create(session, "main", huge, 0777), -ENAMETOOLONG);
    assert_result(lernas_set_xattr(session, NULL, &file, huge, "", 0, 0), -ERANGE);
    assert_result(lernas_set_xattr(session, NULL, &file, "user.a", huge, HUGE_BYTES, 0), -E2BIG);
    assert_result(lernas_set_acl(session, NULL, &file, &acl), -EINVAL);
    assert_result(try_create(&joiner, here, "new", S_IFREG), -EINVAL);
    assert_result(lernas_write(session, &file, LERNAS_FILE_SIZE_MAX, huge, HUGE_BYTES, 0), -EFBIG);
    assert_result(lernas_allocate(session, &file, 0, LERNAS_FILE_SIZE_MAX), -ENOSPC);
    assert_result(lernas_manage(session, "main", huge, NULL, reason), -E2BIG);
    memset(huge, '[', 60000);
    huge[60000] = '\0';
    assert_result(lernas_manage(session, "main", huge, NULL, reason), -EINVAL);

    /* These are within the limits, and must not cost what they span. */
    assert_result(lernas_write(session, &file, LERNAS_FILE_SIZE_MAX - 1, "x", 1, LERNAS_WRITE_STABLE), 1);
    assert_ok(lernas_seek(session, &file, 0, SEEK_DATA, &(uint64_t){0}));
    assert_ok(lernas_punch(session, &file, 1, LERNAS_FILE_SIZE_MAX - 1));
    assert_ok(set_size(NULL, file, 0));
    cap_memory(RLIM_INFINITY);
    assert_true(work_seconds() - before < 1);
    free(huge);
}

/* ---- Shapes, each grown by one step at a time in a directory that holds "file" ---- */

static struct lernas_handle directory, file;

static void add_entry(unsigned number)
{
    assert_ok(try_create(NULL, directory, numbered("entry", number), S_IFREG));
}

static void add_level(unsigned number)
{
    directory = make_directory(directory, "below");
}

static void add_link(unsigned number)
{
    assert_ok(lernas_link(session, NULL, &file, &directory, numbered("link", number), 0));
}

static void add_attribute(unsigned number)
{
    assert_ok(lernas_set_xattr(session, NULL, &file, numbered("user.", number), "value", 5, 0));
}

static void add_acl_entry(unsigned number)
{
    static struct lernas_acl acl;
    acl.count = number + 1;
    acl.entries[number] = (struct lernas_ace){LERNAS_ACE_ALLOW, 0, LERNAS_READ_DATA, 5000 + number};
    assert_ok(lernas_set_acl(session, NULL, &file, &acl));
}

static int try_lock(uint64_t owner, unsigned number)
{
    struct lernas_lock lock = {owner, UINT32_MAX - 2 * number, 1, LERNAS_LOCK_EXCLUSIVE};
    return lernas_lock(session, &file, &lock, 0, NULL);
}

/* Returns how many were granted before the refusal. */
static unsigned lock_all_that_may_be(uint64_t owner)
{
    unsigned count = 0;
    int error;
    while (!(error = try_lock(owner, count)))
        assert_true(++count <= LOCKS_OF_A_FILE);
    assert_result(error, -ENOLCK);
    return count;
}

static int unlock(uint64_t offset, uint64_t length)
{
    return lernas_lock(session, &file, &(struct lernas_lock){1, offset, length, LERNAS_UNLOCK}, 0, NULL);
}

static void locks_past_the_limit_are_refused_and_can_still_be_given_up(void **state)
{
    file = make_file(here, "file");
    assert_ok(lernas_lock(session, &file, &(struct lernas_lock){1, 0, 10, LERNAS_LOCK_SHARED}, 0, NULL));
    assert_result(lock_all_that_may_be(1), LOCKS_OF_A_FILE - 2);
    assert_result(lernas_share_mode(session, &file, 2, NULL, LERNAS_OPEN_READ, 0, 0), -ENOLCK);
    assert_result(unlock(4, 1), -ENOLCK);
    assert_ok(unlock(0, 10));
    assert_ok(try_lock(1, LOCKS_OF_A_FILE));
    if (!getenv("LERNAS_TEST_FULL"))
        return;
    for (unsigned i = 1; i <= LOCKS_OF_A_HEAD / LOCKS_OF_A_FILE; i++) {
        file = make_file(here, numbered("file", i));
        assert_result(lock_all_that_may_be(1),
                      i < LOCKS_OF_A_HEAD / LOCKS_OF_A_FILE ? LOCKS_OF_A_FILE - 1 : 0);
    }
    lernas_disconnect(session);
    session = new_session();
    assert_eventually(try_lock(1, 0) == 0);
}

static void add_lock(unsigned number)
{
    assert_ok(try_lock(1, number));
}

static void add_lock_owner(unsigned number)
{
    assert_ok(try_lock(number, number));
}

static void add_extent(unsigned number)
{
    assert_result(lernas_write(session, &file, UINT32_MAX - number * 2 * BLOCK_BYTES, "x", 1, 0), 1);
}

static void add_open_file(unsigned number)
{
    struct lernas_handle made = make_file(directory, "open");
    assert_ok(lernas_open(session, NULL, &made, LERNAS_OPEN_READ));
    assert_ok(lernas_remove(session, NULL, &directory, "open", 0));
}

static void add_share(unsigned number)
{
    static unsigned shares;
    assert_ok(lernas_share_create(session, "main", numbered("share", shares++), 0777));
}

static unsigned snapshots;

static void order_snapshot(const char *verb, unsigned number)
{
    char request[200], reason[LERNAS_REASON_MAX];
    snprintf(request, sizeof request, "{\"do\": \"snapshot-%s\", \"share\": \"data\", \"name\": \"s%u\"}",
             verb, number);
    assert_ok(lernas_manage(session, "main", request, NULL, reason));
}

static void add_snapshot(unsigned number)
{
    add_extent(number);
    order_snapshot("create", snapshots++);
}

/* ASan copies whatever grows, so there the cost is its own, and the steps run only for its checks. */
#ifndef SANITIZED
#define SANITIZED false
#endif

static double cost_of(void (*step)(unsigned number), unsigned count)
{
    static unsigned made;
    directory = make_directory(here, numbered("shape", made++));
    file = make_file(directory, "file");
    double before = work_seconds();
    for (unsigned number = 0; number < count; number++)
        step(number);
    assert_ok(lernas_sync(session, &file));
    return work_seconds() - before;
}

static void ten_times_the_size_costs_about_ten_times_the_work(void **state)
{
    static const struct {
        const char *name;
        void (*step)(unsigned number);
        unsigned usual, quick;
    } shapes[] = {
        {"entries in a directory", add_entry, 5000, 200},
        {"levels of directories", add_level, 200, 30},
        {"links to a file", add_link, 2000, 50},
        {"attributes of a file", add_attribute, 100, 30},
        {"entries in an ACL", add_acl_entry, 100, 30},
        {"locks of one owner", add_lock, 1000, 300},
        {"owners of locks on a file", add_lock_owner, 800, 400},
        {"extents of a file", add_extent, 5000, 500},
        {"open files without names", add_open_file, 1000, 30},
        {"shares", add_share, 100, 20},
        {"snapshots", add_snapshot, 100, 10},
    };
    unsigned steep = 0;

    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        unsigned count = getenv("LERNAS_TEST_FULL") ? shapes[i].usual : shapes[i].quick;
        double usual = (cost_of(shapes[i].step, count) + cost_of(shapes[i].step, count)) / 2;
        double ratio = cost_of(shapes[i].step, 10 * count) / usual;
        printf("%u %s cost %.1f times as much as %u\n", 10 * count, shapes[i].name, ratio, count);
        steep += ratio > RATIO_MAX && !SANITIZED;
    }
    assert_result(steep, 0);
    /* The check that follows audits every file again for each that is left. */
    while (snapshots > 30)
        order_snapshot("delete", --snapshots);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(what_is_far_too_large_is_refused_at_once),
        TEST(locks_past_the_limit_are_refused_and_can_still_be_given_up),
        TEST(ten_times_the_size_costs_about_ten_times_the_work),
    };
    return RUN_TESTS(tests);
}
