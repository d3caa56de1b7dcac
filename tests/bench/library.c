/* library WORKLOAD SHARE NAME FIRST COUNT THREADS once|repeat|timed: a workload through liblernas, on a head.
 *
 * NAME is a file or a directory at the top of the share, and is made if it is missing. Steps FIRST to
 * FIRST + COUNT are dealt out to the threads. It prints a line when it is ready, begins on a line of input,
 * and ends with a line of JSON. With "repeat" it goes round until its input ends. So it does with "timed",
 * and also tells when each step ended.
 * Each page that is read must name its own offset, so a wrong answer cannot score. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/macros.h"
#include "latency.h"
#include "lernas.h"
#include "tree.h"

enum { PAGE = 4096, THREADS_MAX = 64, PAGES_PER_BATCH = 256, PAGES_BESIDE_SCAN = 64, ENTRIES_AT_ONCE = 256 };
enum { ENDS_MAX = 1 << 24, CHANGES_PER_SNAPSHOT = 3 };

static struct lernas *session;
static const char *share;
static struct lernas_handle subject, scanned;
static uint64_t pages; /* of the subject */
static uint64_t first, count, threads;
static _Atomic uint64_t steps, small_reads, misses;
static _Atomic bool going_round;
static struct latencies latencies;
static char *plain_memory;
static uint64_t *ends;       /* of the steps, if they are timed */
static uint64_t directories; /* in the subject */
static struct lernas_attributes *own_files;
static struct lernas_handle *hot_set; /* a directory for each step */

static _Thread_local uint64_t *buffer, dice, calls;

/* liblernas begins each call to lernasd with this. */
ssize_t sendmsg(int socket, const struct msghdr *message, int flags)
{
    calls++;
    return syscall(SYS_sendmsg, socket, message, flags);
}

static ssize_t require(ssize_t result, const char *what)
{
    if (result < 0)
        errx(1, "%s: %s", what, strerror(-result));
    return result;
}

static uint64_t roll(uint64_t sides)
{
    dice = dice * 6364136223846793005 + 1442695040888963407;
    return (dice >> 32) * sides >> 32;
}

static const char *name_of(uint64_t step)
{
    static _Thread_local char name[32];
    snprintf(name, sizeof name, "file-%lu", step);
    return name;
}

static void put_in(const struct lernas_handle *file, uint64_t offset, size_t size, uint32_t flags)
{
    for (size_t at = 0; at < size; at += PAGE)
        buffer[at / 8] = offset + at;
    if (require(lernas_write(session, file, offset, buffer, size, flags), "write") != size)
        errx(1, "a short write");
}

static void put(uint64_t offset, size_t size, uint32_t flags)
{
    put_in(&subject, offset, size, flags);
}

static void verify(uint64_t offset, size_t size)
{
    for (size_t at = 0; at < size; at += PAGE)
        if (buffer[at / 8] != offset + at)
            errx(1, "wrong data at offset %lu", offset + at);
}

static void get(const struct lernas_handle *file, uint64_t offset, size_t size)
{
    if (require(lernas_read(session, file, offset, buffer, size), "read") != size)
        errx(1, "a short read");
    verify(offset, size);
}

/* ---- Steps ---- */

static void write_mebibyte(uint64_t step)
{
    put(step * MIB, MIB, 0);
}

static void write_stable_mebibyte(uint64_t step)
{
    put(step * MIB, MIB, LERNAS_WRITE_STABLE);
}

static void write_page(uint64_t step)
{
    put(roll(pages) * PAGE, PAGE, 0);
}

static void write_stable_page(uint64_t step)
{
    put(roll(pages) * PAGE, PAGE, LERNAS_WRITE_STABLE);
}

/* Step N writes to the file NAME-N. */
static void write_own_stable_page(uint64_t step)
{
    const struct lernas_attributes *own = &own_files[step - first];
    put_in(&own->handle, roll(own->size / PAGE) * PAGE, PAGE, LERNAS_WRITE_STABLE);
}

static void read_mebibyte(uint64_t step)
{
    get(&subject, step * MIB, MIB);
}

static void read_pages(unsigned how_many)
{
    uint64_t missed = 0;
    for (unsigned i = 0; i < how_many; i++) {
        uint64_t before = calls;
        get(&subject, roll(pages) * PAGE, PAGE);
        missed += calls != before;
    }
    small_reads += how_many;
    misses += missed;
}

/* A single page takes too little time to be timed. */
static void read_batch(uint64_t step)
{
    read_pages(PAGES_PER_BATCH);
}

static void copy_batch(uint64_t step)
{
    static volatile size_t size = PAGE; /* so that it is the C library's memcpy */
    for (unsigned i = 0; i < PAGES_PER_BATCH; i++) {
        uint64_t offset = roll(pages) * PAGE;
        memcpy(buffer, plain_memory + offset, size);
        verify(offset, PAGE);
    }
}

static void read_beside_scan(uint64_t step)
{
    get(&scanned, step * MIB, MIB);
    read_pages(PAGES_BESIDE_SCAN);
}

static void create_file(uint64_t step)
{
    struct lernas_creation creation = {.mode = S_IFREG | 0644};
    require(lernas_create(session, NULL, &subject, name_of(step), &creation, NULL), "create");
}

/* Root would pass a share's gate unchecked. This user has as many groups as an office gives. */
static void create_as_user(uint64_t step)
{
    static const uint32_t groups[] = {4001, 4002, 4003, 4004, 4005, 4006, 4007, 4008};
    struct lernas_identity user = {4000, 4000, COUNT_OF(groups), groups};
    struct lernas_creation creation = {.mode = S_IFREG | 0644};
    require(lernas_create(session, &user, &subject, name_of(step), &creation, NULL), "create");
}

static void look_up(uint64_t step)
{
    require(lernas_lookup(session, NULL, &subject, name_of(step), NULL), "lookup");
}

static void remove_file(uint64_t step)
{
    require(lernas_remove(session, NULL, &subject, name_of(step), 0), "remove");
}

/* For one thread. */
static void list_entry(uint64_t step)
{
    static struct lernas_entry entries[ENTRIES_AT_ONCE];
    static uint64_t cookie;
    static ssize_t left;
    bool end;
    if (left-- > 0)
        return;
    left = require(lernas_list(session, NULL, &subject, cookie, entries, ENTRIES_AT_ONCE, &end), "list");
    if (!left)
        errx(1, "the listing ends after %lu entries", step);
    cookie = entries[--left].cookie;
}

static void take_snapshot(uint64_t step)
{
    char request[512], reason[LERNAS_REASON_MAX];
    snprintf(request, sizeof request, "{\"do\": \"snapshot-create\", \"share\": \"%s\", \"name\": \"s%lu\"}",
             share, step);
    if (lernas_manage(session, "main", request, NULL, reason) < 0)
        errx(1, "snapshot: %s", reason);
}

static void write_and_snapshot(uint64_t step)
{
    write_stable_page(step);
    take_snapshot(step);
}

/* ---- Steps in the tree that fill.c makes ---- */

static struct lernas_handle find(const struct lernas_handle *directory, const char *kind, uint64_t number)
{
    struct lernas_attributes found;
    char name[32];
    snprintf(name, sizeof name, "%s-%lu", kind, number);
    require(lernas_lookup(session, NULL, directory, name, &found), name);
    return found.handle;
}

static void look_up_spread(uint64_t step)
{
    enum { APART = TREE_WIDTH / TREE_SPREAD };
    struct lernas_handle directory = find(&subject, "dir", step / TREE_SPREAD);
    find(&directory, "file", step % TREE_SPREAD * APART + APART * 3 / 4);
}

/* A head caches a name only as it is stored, so in capitals it is always the server that answers. */
static void look_up_hot(uint64_t step)
{
    char name[32], stored[LERNAS_NAME_MAX + 1];
    uint64_t number = step * 617 % TREE_WIDTH;
    snprintf(name, sizeof name, "FILE-%lu", number);
    require(lernas_lookup_any_case(session, NULL, &hot_set[step - first], name, stored, NULL), name);
    if (strcmp(stored, name_of(number)) != 0)
        errx(1, "%s is found as %s", name, stored);
}

/* It removes and makes anew some files, anywhere in the tree, and then runs the administrator's command. */
static void change_and_snapshot(uint64_t step)
{
    char name[32], *words[] = {"lernas", "snapshot", "create", (char *)share, name, NULL};
    pid_t child;
    int status;
    for (unsigned i = 0; i < CHANGES_PER_SNAPSHOT; i++) {
        struct lernas_handle directory = find(&subject, "dir", roll(directories));
        struct lernas_creation creation = {.mode = S_IFREG | 0644};
        const char *file = name_of(roll(TREE_WIDTH));
        require(lernas_remove(session, NULL, &directory, file, 0), "remove");
        require(lernas_create(session, NULL, &directory, file, &creation, NULL), "create");
    }
    snprintf(name, sizeof name, "s%lu", step);
    posix_spawn_file_actions_t quiet;
    posix_spawn_file_actions_init(&quiet);
    posix_spawn_file_actions_addopen(&quiet, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
    if (posix_spawnp(&child, words[0], &quiet, NULL, words, environ) || waitpid(child, &status, 0) < 0 ||
        status)
        errx(1, "snapshot %s was not taken", name);
    posix_spawn_file_actions_destroy(&quiet);
}

static const struct workload {
    const char *name;
    void (*step)(uint64_t step);
    uint32_t type; /* of the subject */
    unsigned rest_us;
} workloads[] =
    {
        {"write", write_mebibyte, S_IFREG},
        {"write-stable", write_stable_mebibyte, S_IFREG},
        {"overwrite", write_page, S_IFREG},
        {"overwrite-stable", write_stable_page, S_IFREG},
        {"overwrite-own-stable", write_own_stable_page, S_IFREG},
        {"trickle", write_page, S_IFREG, .rest_us = 200},
        {"trickle-stable", write_stable_page, S_IFREG, .rest_us = 2000},
        {"read", read_mebibyte, S_IFREG},
        {"read-random", read_batch, S_IFREG},
        {"memcpy", copy_batch, S_IFREG},
        {"read-beside-scan", read_beside_scan, S_IFREG},
        {"create", create_file, S_IFDIR},
        {"create-as-user", create_as_user, S_IFDIR},
        {"trickle-create", create_file, S_IFDIR, .rest_us = 1000},
        {"lookup", look_up, S_IFDIR},
        {"lookup-spread", look_up_spread, S_IFDIR},
        {"lookup-hot", look_up_hot, S_IFDIR},
        {"list", list_entry, S_IFDIR},
        {"remove", remove_file, S_IFDIR},
        {"snapshot", take_snapshot, S_IFREG, .rest_us = 100000},
        {"write-and-snapshot", write_and_snapshot, S_IFREG},
        {"change-and-snapshot", change_and_snapshot, S_IFDIR},
},
  *workload;

/* ---- Running them ---- */

static pthread_barrier_t start;

static void *work(void *argument)
{
    uint64_t thread = (uintptr_t)argument;
    uint64_t from = first + count * thread / threads, to = first + count * (thread + 1) / threads;
    bool repeats = going_round;

    dice = latency_now_ns() + thread;
    buffer = aligned_alloc(PAGE, MIB);
    for (size_t i = 0; i < MIB / 8; i++)
        buffer[i] = roll(UINT32_MAX) << 32 | roll(UINT32_MAX);
    pthread_barrier_wait(&start);
    for (uint64_t done = 0; repeats ? going_round : done < to - from; done++) {
        uint64_t began = latency_now_ns();
        workload->step(from + done % (to - from));
        uint64_t ended = latency_now_ns(), index = steps++;
        latency_add(&latencies, ended - began);
        if (ends && index == ENDS_MAX)
            errx(1, "too many steps to time");
        if (ends)
            ends[index] = ended;
        if (workload->rest_us)
            usleep(workload->rest_us);
    }
    return NULL;
}

static struct lernas_attributes find_or_make(const char *name, uint32_t type)
{
    struct lernas_handle root;
    struct lernas_attributes found;
    require(lernas_root(session, "main", share, &root), share);
    int error = lernas_create(session, NULL, &root, name, &(struct lernas_creation){type | 0777}, &found);
    require(error == -EEXIST ? lernas_lookup(session, NULL, &root, name, &found) : error, name);
    return found;
}

static void prepare(const char *name)
{
    require(lernas_connect(NULL, &session), "lernasd");
    struct lernas_attributes found = find_or_make(name, workload->type);
    subject = found.handle;
    pages = found.size / PAGE;
    directories = found.links - 2;
    if (workload->step == look_up_hot) {
        hot_set = calloc(count, sizeof *hot_set);
        for (uint64_t i = 0; i < count; i++)
            hot_set[i] = find(&subject, "dir", i * directories / count);
    }
    if (workload->step == write_own_stable_page) {
        own_files = calloc(count, sizeof *own_files);
        for (uint64_t i = 0; i < count; i++) {
            char own_name[LERNAS_NAME_MAX + 1];
            snprintf(own_name, sizeof own_name, "%s-%lu", name, first + i);
            own_files[i] = find_or_make(own_name, S_IFREG);
        }
    }
    if (workload->step == read_beside_scan)
        scanned = find_or_make("scanned", S_IFREG).handle;
    if (workload->step == copy_batch) {
        plain_memory = aligned_alloc(PAGE, found.size);
        require(lernas_read(session, &subject, 0, plain_memory, found.size), "read");
    }
}

int main(int argc, char **argv)
{
    pthread_t workers[THREADS_MAX] = {0};

    for (size_t i = 0; argc == 8 && i < COUNT_OF(workloads); i++)
        if (strcmp(argv[1], workloads[i].name) == 0)
            workload = &workloads[i];
    if (!workload)
        errx(2, "usage: library WORKLOAD SHARE NAME FIRST COUNT THREADS once|repeat|timed");
    share = argv[2];
    first = strtoull(argv[4], NULL, 10);
    count = strtoull(argv[5], NULL, 10);
    threads = MIN(strtoull(argv[6], NULL, 10), MIN(count, THREADS_MAX));
    ends = strcmp(argv[7], "timed") == 0 ? calloc(ENDS_MAX, sizeof *ends) : NULL;
    going_round = ends || strcmp(argv[7], "repeat") == 0;
    prepare(argv[3]);
    pthread_barrier_init(&start, NULL, threads + 1);
    for (uintptr_t i = 0; i < threads; i++)
        pthread_create(&workers[i], NULL, work, (void *)i);

    puts("ready");
    if (fflush(stdout) || getchar() == EOF)
        return 1;
    uint64_t began = latency_now_ns();
    pthread_barrier_wait(&start);
    while (going_round)
        going_round = getchar() != EOF;
    for (uint64_t i = 0; i < threads; i++)
        pthread_join(workers[i], NULL);
    if (workload->type == S_IFREG)
        require(lernas_sync(session, &subject), "sync");
    printf("{\"steps\": %lu, \"began\": %f, \"ended\": %f, \"median\": %g, \"longest\": %g, "
           "\"small_reads\": %lu, \"misses\": %lu, \"ends\": [",
           steps, began / 1e9, latency_now_ns() / 1e9, latency_quantile(&latencies, 0.5),
           latency_quantile(&latencies, 1), small_reads, misses);
    for (uint64_t i = 0; ends && i < steps; i++)
        printf("%s%f", i ? "," : "", ends[i] / 1e9);
    puts("]}");
    return 0;
}
