/* counting PAIRS URL USER PASSWORD COUNTERS CPU_STAT: what it costs to count requests for "lernas top".
 *
 * One client works in short turns, and the head counts in every second one: the first byte of its file
 * COUNTERS is the switch. Two neighbouring turns meet the same load on the machine, so the median of their
 * ratios shows a difference that whole runs would drown. CPU_STAT is that of the head's cgroup.
 *
 * Prints a line for each workload: its name; operations a second with and without counting, and their ratio;
 * the head's processor time for an operation in microseconds with and without, and their ratio. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/macros.h"
#include "latency.h"
#include "remote.h"

enum { PAGE = 4096, FILE_MEBIBYTES = 16 };

/* More than the sketch of files has cells, so that most of their requests evict another's. */
enum { SMALL_FILES = 6000 };

static char buffer[MIB];
static char directory[32];
static struct remote_file *large;
static volatile uint8_t *counting;
static int cpu_stat;

static const char *path_of(unsigned number)
{
    static char path[64];
    snprintf(path, sizeof path, "%s/%u", directory, number);
    return path;
}

static void read_a_page(void)
{
    remote_read(large, random() % (FILE_MEBIBYTES * MIB / PAGE) * PAGE, buffer, PAGE);
}

static void read_a_mebibyte(void)
{
    remote_read(large, random() % FILE_MEBIBYTES * MIB, buffer, MIB);
}

static void stat_a_file(void)
{
    static unsigned next;
    if (remote_size(path_of(1 + next++ % SMALL_FILES)) != 0)
        errx(1, "a file has the wrong size");
}

static double head_microseconds(void)
{
    char text[64] = "";
    if (pread(cpu_stat, text, sizeof text - 1, 0) < 0 || strncmp(text, "usage_usec ", 11) != 0)
        errx(1, "the head's processor time cannot be read");
    return atof(text + 11);
}

static int ascending(const void *a, const void *b)
{
    return ORDER_OF(*(const double *)a, *(const double *)b);
}

static double median(double *values, unsigned count)
{
    qsort(values, count, sizeof *values, ascending);
    return values[count / 2];
}

static void measure(const char *name, void (*operation)(void), unsigned per_turn, unsigned pairs)
{
    enum { WITH, WITHOUT, RATIO, COLUMNS };
    double(*rates)[pairs] = calloc(COLUMNS, sizeof *rates);
    double(*costs)[pairs] = calloc(COLUMNS, sizeof *costs);
    uint8_t on = *counting;

    for (unsigned pair = 0; pair < pairs; pair++) {
        for (unsigned turn = 0, first = random() % 2; turn < 2; turn++) {
            unsigned column = turn ^ first;
            *counting = column == WITH ? on : 0;
            double spent = head_microseconds();
            uint64_t began = latency_now_ns();
            for (unsigned i = 0; i < per_turn; i++)
                operation();
            rates[column][pair] = per_turn * 1e9 / (latency_now_ns() - began);
            costs[column][pair] = (head_microseconds() - spent) / per_turn;
        }
        rates[RATIO][pair] = rates[WITH][pair] / rates[WITHOUT][pair];
        costs[RATIO][pair] = costs[WITH][pair] / costs[WITHOUT][pair];
    }
    *counting = on;
    printf("%s", name);
    for (unsigned column = 0; column < 2 * COLUMNS; column++)
        printf("\t%g", median(column < COLUMNS ? rates[column] : costs[column - COLUMNS], pairs));
    printf("\n");
    free(rates);
    free(costs);
}

int main(int argc, char **argv)
{
    int pairs = argc == 7 ? atoi(argv[1]) : 0;
    if (pairs < 1)
        errx(2, "usage: counting PAIRS URL USER PASSWORD COUNTERS CPU_STAT");
    counting = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED, open(argv[5], O_RDWR), 0);
    if (counting == MAP_FAILED || !*counting)
        errx(1, "%s: the head is not counting", argv[5]);
    cpu_stat = open(argv[6], O_RDONLY);
    remote_connect(argv[2], argv[3], argv[4]);
    snprintf(directory, sizeof directory, "/counting%d", getpid());
    remote_mkdir(directory);
    for (unsigned i = 1; i <= SMALL_FILES; i++)
        remote_close(remote_open(path_of(i), O_CREAT | O_RDWR));
    large = remote_open(path_of(0), O_CREAT | O_RDWR);
    for (unsigned i = 0; i < FILE_MEBIBYTES; i++)
        remote_write(large, i * MIB, buffer, MIB);

    measure("cached 4 KiB reads", read_a_page, 100, pairs);
    measure("cached 1 MiB reads", read_a_mebibyte, 5, pairs);
    measure("stats of 6,000 files", stat_a_file, 20, pairs);
    remote_close(large);
    return 0;
}
