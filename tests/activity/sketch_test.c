/* The counters that the file servers share (cluster/shm/activity.h). */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/macros.h"
#include "shm/activity.h"

#define SHARE (UINT64_C(7) << 32)

static char directory[] = "/tmp/lernas-sketch-XXXXXX";
static char socket_path[64];
static struct activity *activity;
static struct activity_entry entries[ACTIVITY_CELLS];

static int make_counters(void **state)
{
    activity = activity_create(socket_path);
    return !activity;
}

static void count(uint32_t uid, uint64_t share, uint64_t inode, enum activity_kind kind, uint64_t bytes)
{
    activity_count(activity, &(struct activity_request){{.uid = uid, .protocol = ACTIVITY_SMB},
                                                        {1, share, inode, 0},
                                                        kind,
                                                        bytes,
                                                        activity_begin(activity)});
}

/* Collects a sketch, and sums the entries of one user, or with 0 all of them. */
static struct activity_counts collect(enum activity_sketch sketch, uint32_t uid)
{
    struct activity_counts sum = {0};
    size_t collected = activity_collect(activity, sketch, entries);

    for (size_t i = 0; i < collected; i++)
        if (!uid || entries[i].key.origin.uid == uid) {
            sum.operations += entries[i].counts.operations;
            sum.bytes_read += entries[i].counts.bytes_read;
            sum.bytes_written += entries[i].counts.bytes_written;
        }
    return sum;
}

static uint64_t requests_in(struct activity_total total)
{
    uint64_t requests = 0;

    for (size_t i = 0; i < COUNT_OF(total.buckets); i++)
        requests += total.buckets[i];
    return requests;
}

static void a_request_is_collected_once(void **state)
{
    count(5, SHARE, 9, ACTIVITY_READ, 100);
    count(5, SHARE, 9, ACTIVITY_WRITE, 20);
    count(5, SHARE, 9, ACTIVITY_OTHER, 0);

    struct activity_counts counts = collect(ACTIVITY_FILES, 5);

    assert_int_equal(counts.operations, 3);
    assert_int_equal(counts.bytes_read, 100);
    assert_int_equal(counts.bytes_written, 20);
    assert_int_equal(activity_collect(activity, ACTIVITY_FILES, entries), 0);
}

static void a_snapshot_counts_for_its_share_and_keeps_its_own_files(void **state)
{
    count(5, SHARE, 9, ACTIVITY_READ, 1);
    count(5, SHARE + 1, 9, ACTIVITY_READ, 1);
    assert_int_equal(activity_collect(activity, ACTIVITY_FILES, entries), 2);
    assert_int_equal(activity_collect(activity, ACTIVITY_FLOWS, entries), 1);
    assert_int_equal(entries[0].key.share, SHARE);
}

/* Each comes late, when every cell is taken. One has 1% of the operations, the other far fewer, but large
 * ones. */
static void busy_files_are_found_among_a_million_and_never_overrated(void **state)
{
    for (uint32_t uid = 2; uid <= 3; uid++) {
        uint64_t sent = 0;

        for (uint64_t i = 0; i < 1000000; i++) {
            count(1, SHARE, 100 + i, ACTIVITY_OTHER, 0);
            if (i >= 100000 && i % (uid == 2 ? 100 : 2000) == 0) {
                count(uid, SHARE, 9, ACTIVITY_READ, uid == 2 ? 1 : MIB);
                sent++;
            }
        }
        assert_in_range(collect(ACTIVITY_FILES, uid).operations, sent * 95 / 100, sent);
    }
}

static void a_share_keeps_the_counts_of_more_users_than_fit(void **state)
{
    enum { USERS = 10 * ACTIVITY_CELLS };

    for (uint32_t uid = 1; uid <= USERS; uid++)
        count(uid, SHARE, 9, ACTIVITY_WRITE, 3);
    assert_int_equal(collect(ACTIVITY_FLOWS, 0).bytes_written + collect(ACTIVITY_EVICTED, 0).bytes_written,
                     3 * USERS);
}

static void a_request_lands_in_the_bucket_of_its_time(void **state)
{
    size_t bucket = 0;

    while (activity_bounds[bucket] < 10 * SECOND)
        bucket++;
    activity_count(activity, &(struct activity_request){.began = activity_begin(activity) - 3 * SECOND});
    assert_int_equal(activity_total(activity, ACTIVITY_NFS, ACTIVITY_READ).buckets[bucket], 1);
    assert_int_equal(requests_in(activity_total(activity, ACTIVITY_NFS, ACTIVITY_READ)), 1);
}

static pid_t start_counting(uint64_t requests, uint32_t users)
{
    pid_t child = fork();

    if (child)
        return child;
    activity = activity_open(socket_path);
    for (uint64_t i = 0; i < requests; i++)
        count(1 + i % users, SHARE, i, ACTIVITY_READ, 2);
    _exit(0);
}

static void nothing_is_lost_while_processes_count_and_the_manager_collects(void **state)
{
    enum { PROCESSES = 4, REQUESTS = 200000 };
    uint64_t bytes = 0;

    for (int i = 0; i < PROCESSES; i++)
        start_counting(REQUESTS, 50);
    for (bool running = true; running;) {
        running = waitpid(-1, NULL, WNOHANG) >= 0;
        bytes += collect(ACTIVITY_FLOWS, 0).bytes_read + collect(ACTIVITY_EVICTED, 0).bytes_read;
    }
    assert_int_equal(bytes, 2 * PROCESSES * REQUESTS);
    assert_int_equal(requests_in(activity_total(activity, ACTIVITY_SMB, ACTIVITY_READ)),
                     PROCESSES * REQUESTS);
}

static void servers_that_are_killed_while_they_count_stop_nobody(void **state)
{
    for (int i = 0; i < 50; i++) {
        pid_t child = start_counting(10000000, 100000);

        usleep(2000);
        kill(child, SIGKILL);
        waitpid(child, NULL, 0);
    }
    collect(ACTIVITY_FLOWS, 0);
    for (int i = 0; i < 1000; i++)
        count(200000, SHARE, 9, ACTIVITY_OTHER, 0);
    assert_int_equal(collect(ACTIVITY_FLOWS, 200000).operations, 1000);
}

static void without_a_manager_nothing_is_counted(void **state)
{
    struct activity *none = activity_open("/nonexistent/socket");

    assert_null(none);
    assert_int_equal(activity_begin(none), 0);
    activity_count(none, &(struct activity_request){0});
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup(name, make_counters)
    const struct CMUnitTest tests[] = {
        TEST(a_request_is_collected_once),
        TEST(a_snapshot_counts_for_its_share_and_keeps_its_own_files),
        TEST(busy_files_are_found_among_a_million_and_never_overrated),
        TEST(a_share_keeps_the_counts_of_more_users_than_fit),
        TEST(a_request_lands_in_the_bucket_of_its_time),
        TEST(nothing_is_lost_while_processes_count_and_the_manager_collects),
        TEST(servers_that_are_killed_while_they_count_stop_nobody),
        TEST(without_a_manager_nothing_is_counted),
    };
    char file[96];

    snprintf(socket_path, sizeof socket_path, "%s/socket", mkdtemp(directory));
    snprintf(file, sizeof file, "%s.activity", socket_path);

    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    unlink(file);
    rmdir(directory);
    return failed;
}
