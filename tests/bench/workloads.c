/* workloads PERCENT URL USER PASSWORD: nine workloads against any NFS or SMB server, at PERCENT of their full
 * size. Prints a line for each: its name, its rate, and its 99th-percentile latency in seconds.
 * Every byte that is read is compared with what was written, so a wrong answer cannot score. */
#include <err.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/macros.h"
#include "latency.h"
#include "remote.h"

enum { WORKERS = 4, PAGE = 4096 };

/* What each worker does, at full size. */
static unsigned file_mebibytes = 128, random_reads = 5000, synchronous_writes = 400, small_files = 1000;

static const char *url, *user, *password;
static char directory[32];
static unsigned worker;
static uint64_t noise[MIB / 8], buffer[MIB / 8];
static struct latencies *latencies; /* shared by the workers */

#define TIMED(operation)                                  \
    do {                                                  \
        uint64_t began = latency_now_ns();                \
        operation;                                        \
        latency_add(latencies, latency_now_ns() - began); \
    } while (0)

static const char *path(const char *kind, unsigned index)
{
    static char text[PATH_MAX];
    snprintf(text, sizeof text, "%s/%s-%u-%u", directory, kind, worker, index);
    return text;
}

/* What belongs at `offset`: pages that do not compress, each starting with its own offset. */
static const void *contents(uint64_t offset, size_t size)
{
    uint64_t *first = noise + offset % MIB / 8;
    for (size_t at = 0; at < size; at += PAGE)
        first[at / 8] = offset + at;
    return first;
}

static void read_and_compare(struct remote_file *file, uint64_t offset, size_t size)
{
    TIMED(remote_read(file, offset, buffer, size));
    if (memcmp(buffer, contents(offset, size), size) != 0)
        errx(1, "%s: wrong data at offset %zu", path("large", 0), (size_t)offset);
}

static uint64_t random_page(void)
{
    return random() % (file_mebibytes * MIB / PAGE) * PAGE;
}

static void write_sequentially(void)
{
    struct remote_file *file = remote_open(path("large", 0), O_CREAT | O_RDWR);
    for (uint64_t at = 0; at < file_mebibytes * MIB; at += MIB)
        TIMED(remote_write(file, at, contents(at, MIB), MIB));
    remote_close(file);
    sync(); /* the server is on this machine, so it pays for durability whatever its close does */
}

static void read_sequentially(void)
{
    struct remote_file *file = remote_open(path("large", 0), O_RDONLY);
    for (uint64_t at = 0; at < file_mebibytes * MIB; at += MIB)
        read_and_compare(file, at, MIB);
    remote_close(file);
}

static void read_randomly(void)
{
    struct remote_file *file = remote_open(path("large", 0), O_RDONLY);
    for (unsigned i = 0; i < random_reads; i++)
        read_and_compare(file, random_page(), PAGE);
    remote_close(file);
}

static void write_synchronously(void)
{
    struct remote_file *file = remote_open(path("large", 0), O_RDWR | O_SYNC);
    for (unsigned i = 0; i < synchronous_writes; i++) {
        uint64_t at = random_page();
        TIMED(remote_write(file, at, contents(at, PAGE), PAGE));
    }
    remote_close(file);
}

static void create_file(unsigned index)
{
    struct remote_file *file = remote_open(path("small", index), O_CREAT | O_RDWR);
    remote_write(file, 0, contents(0, PAGE), PAGE);
    remote_close(file);
}

static void create_files(void)
{
    for (unsigned i = 0; i < small_files; i++)
        TIMED(create_file(i));
}

static void stat_files(void)
{
    for (unsigned i = 0; i < small_files; i++) {
        uint64_t size;
        TIMED(size = remote_size(path("small", i)));
        if (size != PAGE)
            errx(1, "%s: wrong size", path("small", i));
    }
}

static void list_files(void)
{
    unsigned count;
    TIMED(count = remote_count_entries(directory, "small"));
    if (count != WORKERS * small_files)
        errx(1, "%s: wrong number of entries", directory);
}

static void unlink_files(void)
{
    for (unsigned i = 0; i < small_files; i++)
        TIMED(remote_unlink(path("small", i)));
}

static void make_directory(void)
{
    remote_mkdir(directory);
}

static void remove_directory(void)
{
    for (worker = 0; worker < WORKERS; worker++)
        remote_unlink(path("large", 0));
    remote_rmdir(directory);
}

/* Returns once every holder of the pipe's writing end has closed it. */
static void close_and_await_others(int ends[2])
{
    char byte;
    close(ends[1]);
    if (read(ends[0], &byte, 1) != 0)
        err(1, "pipe");
    close(ends[0]);
}

/* Seconds from when all the workers are connected until the last one is done. */
static double run(void (*work)(void), unsigned workers)
{
    int connected[2], started[2];
    if (pipe(connected) != 0 || pipe(started) != 0)
        err(1, "pipe");
    for (worker = 0; worker < workers; worker++) {
        pid_t child = fork();
        if (child < 0)
            err(1, "fork");
        if (child > 0)
            continue;
        remote_connect(url, user, password);
        srandom(worker + 1);
        close(connected[1]);
        close_and_await_others(started);
        work();
        _exit(0);
    }
    close_and_await_others(connected);
    uint64_t start = latency_now_ns();
    close(started[0]);
    close(started[1]);
    for (int status; wait(&status) > 0;)
        if (status != 0)
            errx(1, "a worker failed");
    return (latency_now_ns() - start) / 1e9;
}

static void measure(const char *name, void (*work)(void), unsigned units_per_worker)
{
    memset(latencies, 0, sizeof *latencies);
    double seconds = run(work, WORKERS);
    printf("%s\t%.1f\t%g\n", name, WORKERS * units_per_worker / seconds, latency_quantile(latencies, 0.99));
    fflush(stdout);
}

int main(int argc, char **argv)
{
    int percent = argc == 5 ? atoi(argv[1]) : 0;
    if (percent < 1)
        errx(2, "usage: workloads PERCENT URL USER PASSWORD");
    url = argv[2];
    user = argv[3];
    password = argv[4];
    unsigned *sizes[] = {&file_mebibytes, &random_reads, &synchronous_writes, &small_files};
    for (unsigned i = 0; i < COUNT_OF(sizes); i++)
        *sizes[i] = *sizes[i] * percent / 100;
    for (size_t i = 0; i < COUNT_OF(noise); i++)
        noise[i] = (uint64_t)random() << 33 ^ (uint64_t)random() << 8 ^ random();
    snprintf(directory, sizeof directory, "/bench%d", getpid());
    latencies = mmap(NULL, sizeof *latencies, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    run(make_directory, 1);
    measure("sequential write, flushed, MiB/s", write_sequentially, file_mebibytes);
    measure("sequential read, MiB/s", read_sequentially, file_mebibytes);
    measure("random 4 KiB reads/s", read_randomly, random_reads);
    if (strncmp(url, "nfs:", 4) == 0)
        measure("synchronous 4 KiB writes/s", write_synchronously, synchronous_writes);
    measure("second sequential read, MiB/s", read_sequentially, file_mebibytes);
    measure("creates/s", create_files, small_files);
    measure("stats/s", stat_files, small_files);
    measure("entries listed/s", list_files, WORKERS * small_files);
    measure("unlinks/s", unlink_files, small_files);
    run(remove_directory, 1);
    return 0;
}
