/* What the cache answers by itself, and how much memory it takes. */
#include "fixture.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

enum { FILES = 300, CACHE_BYTES = 128 << 20, WALKERS = 16 };

/* ASan makes system calls and takes memory of its own, so under it those two bounds say nothing. */
extern void __asan_init(void) __attribute__((weak));

static struct lernas_entry entries[FILES];
static uint8_t data[1 << 20];

/* Where the clock needs one, that is the kernel's affair. */
static void forbid_system_calls(void)
{
    struct sock_filter steps[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
                                  BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_exit_group, 2, 0),
                                  BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_clock_gettime, 1, 0),
                                  BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
                                  BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};

    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(steps), steps}))
        _exit(2);
}

static bool reads_all_kinds(struct lernas *reader, struct lernas_handle file)
{
    unsigned count = 0;

    for (bool end = false; !end;) {
        int more = lernas_list(reader, &alice, &here, count ? entries[count - 1].cookie : 0, entries + count,
                               MIN(70, FILES - count), &end);

        if (more <= 0)
            return false;
        count += more;
    }
    return count == FILES && !lernas_getattr(reader, &file, NULL) &&
           !lernas_lookup(reader, &alice, &here, "f0", NULL) &&
           lernas_lookup(reader, &alice, &here, "absent", NULL) == -ENOENT &&
           lernas_read(reader, &file, 1, data, sizeof data) == sizeof data - 1;
}

/* It tries again, since a lease may lapse on a busy machine. */
static bool reads_without_a_system_call(struct lernas_handle file)
{
    int status;
    pid_t child = fork();

    if (child == 0) {
        struct lernas *reader = new_session();
        bool warm = reads_all_kinds(reader, file);

        if (!__asan_init)
            forbid_system_calls();
        _exit(!(warm && reads_all_kinds(reader, file)));
    }
    return waitpid(child, &status, 0) == child && status == 0;
}

static void cached_attributes_names_listings_and_data_take_no_system_call(void **state)
{
    struct lernas_handle file = make_file(here, "f0");

    for (unsigned i = 1; i < FILES; i++)
        make_file(here, numbered("f", i));
    write_pattern(file, 0, sizeof data, 1, LERNAS_WRITE_STABLE);
    for (unsigned tries = 0; !reads_without_a_system_call(file); tries++)
        assert_true(tries < 20);
}

static void a_cached_listing_is_still_refused_to_a_stranger(void **state)
{
    struct lernas_handle directory = create_as(&alice, here, "private", S_IFDIR | 0711);

    make_file(directory, "secret");
    for (int round = 0; round < 2; round++) {
        assert_result(lernas_list(session, &alice, &directory, 0, entries, FILES, NULL), 1);
        assert_result(lernas_list(session, &carol, &directory, 0, entries, FILES, NULL), -EACCES);
    }
}

static void a_read_of_only_the_cache_says_when_it_would_have_to_wait(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    uint8_t expected[100];

    write_pattern(file, 0, 3 * BLOCK_BYTES, 1, LERNAS_WRITE_STABLE);
    stop_daemon();
    resume_daemon();
    assert_result(lernas_read_cached(session, &file, 5000, data, sizeof expected), -EAGAIN);
    assert_eventually(lernas_read(session, &file, 5000, data + 100, sizeof expected) > 0 &&
                      lernas_read_cached(session, &file, 5000, data, sizeof expected) == sizeof expected);
    fill_pattern(expected, 5000, sizeof expected, 1);
    assert_memory_equal(data, expected, sizeof expected);
}

static uint64_t daemon_resident_bytes(void)
{
    char path[300];
    uint64_t number = 0;

    snprintf(path, sizeof path, "%s/lernasd.pid", daemon_directory);
    for (int step = 0; step < 2; step++) {
        FILE *file = fopen(path, "r");

        assert_true(file && fscanf(file, step ? "%*u %lu" : "%lu", &number) == 1);
        fclose(file);
        snprintf(path, sizeof path, "/proc/%lu/statm", number);
    }
    return number * (uint64_t)getpagesize();
}

static unsigned files_per_walker(void)
{
    return (getenv("LERNAS_TEST_FULL") ? 1000000 : 8000) / WALKERS;
}

static void *fill_directory(void *directory)
{
    char name[16];

    for (unsigned i = 0; i < files_per_walker(); i++) {
        snprintf(name, sizeof name, "%u", i);
        if (lernas_create(session, NULL, directory, name, &(struct lernas_creation){.mode = S_IFREG}, NULL))
            return directory;
    }
    return NULL;
}

/* Beyond the limit are the program itself, its stacks, the callers' staging areas and the heap's slack. */
static void a_scan_and_a_walk_stay_inside_the_configured_memory(void **state)
{
    enum { BEYOND = 32 << 20 };
    struct lernas_handle large = make_file(here, "large");
    struct lernas_handle directories[WALKERS];
    pthread_t threads[WALKERS];
    unsigned count = 0;

    for (unsigned i = 0; i < WALKERS; i++) {
        directories[i] = make_directory(here, numbered("d", i));
        pthread_create(&threads[i], NULL, fill_directory, &directories[i]);
    }
    for (unsigned i = 0; i < WALKERS; i++) {
        void *failed;

        pthread_join(threads[i], &failed);
        assert_null(failed);
    }
    for (uint64_t offset = 0; offset < CACHE_BYTES; offset += sizeof data)
        assert_result(lernas_write(session, &large, offset, data, sizeof data, 0), sizeof data);
    stop_daemon();
    resume_daemon();
    for (uint64_t offset = 0; offset < CACHE_BYTES; offset += sizeof data)
        assert_result(lernas_read(session, &large, offset, data, sizeof data), sizeof data);
    for (unsigned i = 0; i < WALKERS; i++) {
        uint64_t cookie = 0;

        for (int more; (more = lernas_list(session, NULL, &directories[i], cookie, entries, FILES, NULL)) > 0;
             count += more)
            cookie = entries[more - 1].cookie;
        if (!__asan_init)
            assert_in_range(daemon_resident_bytes(), CACHE_BYTES / 4, CACHE_BYTES + BEYOND);
    }
    assert_int_equal(count, WALKERS * files_per_walker());
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(cached_attributes_names_listings_and_data_take_no_system_call),
        TEST(a_cached_listing_is_still_refused_to_a_stranger),
        TEST(a_read_of_only_the_cache_says_when_it_would_have_to_wait),
        TEST(a_scan_and_a_walk_stay_inside_the_configured_memory),
    };
    return RUN_TESTS(tests);
}
