#include "fuzz.h"

#include <errno.h>
#include <sanitizer/common_interface_defs.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/checksum.h"

enum { COPY_CPU_SECONDS = 5 };

int LLVMFuzzerRunDriver(int *count, char ***words, int (*try)(const uint8_t *data, size_t size));

/* The compiler's coverage counters. */
extern uint8_t __start___sancov_cntrs[], __stop___sancov_cntrs[];
#define COUNTERS __start___sancov_cntrs
#define COUNTER_COUNT ((size_t)(__stop___sancov_cntrs - __start___sancov_cntrs))

static int word_count;
static char **command_words;
static fuzz_target *chosen;
static uint8_t *shared_counters;

void fuzz_init(int count, char **words)
{
    word_count = count;
    command_words = words;
}

void fuzz_seed(const void *data, size_t size)
{
    char path[4096];

    snprintf(path, sizeof path, "%s/seed-%016lx", command_words[word_count - 1], checksum(data, size));

    FILE *file = fopen(path, "w"); /* it fails in a replay */

    if (file) {
        fwrite(data, 1, size, file);
        fclose(file);
    }
}

void fuzz_seed_text(const char *text)
{
    fuzz_seed(text, strlen(text));
}

static int try_here(const uint8_t *data, size_t size)
{
    chosen(data, size);
    return 0;
}

void fuzz_run(fuzz_target *target)
{
    chosen = target;
    exit(LLVMFuzzerRunDriver(&word_count, &command_words, try_here));
}

/* memcpy would be checked against the red zones between the counters. */
__attribute__((no_sanitize("address", "coverage"))) static void copy_counters(volatile uint8_t *to,
                                                                              const uint8_t *from)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        to[i] = from[i];
}

void fuzz_pass(void)
{
    copy_counters(shared_counters, COUNTERS);
    _exit(0);
}

static void show_stack(int number)
{
    fputs("it spins:\n", stderr);
    __sanitizer_print_stack_trace();
    _exit(1);
}

static int try_in_copy(const uint8_t *data, size_t size)
{
    int status = 0;
    pid_t copy = fork();

    if (copy == 0) {
        signal(SIGXCPU, show_stack);
        setrlimit(RLIMIT_CPU, &(struct rlimit){COPY_CPU_SECONDS, RLIM_INFINITY});
        chosen(data, size);
        fuzz_pass();
    }
    if (copy < 0 || TEMP_FAILURE_RETRY(waitpid(copy, &status, 0)) != copy || status) {
        fprintf(stderr, "the copy ends with %s\n",
                WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "a failure");
        abort();
    }
    copy_counters(COUNTERS, shared_counters);
    return 0;
}

void fuzz_run_in_copies(fuzz_target *target)
{
    chosen = target;
    shared_counters = mmap(NULL, COUNTER_COUNT, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    setrlimit(RLIMIT_CPU, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY});
    exit(LLVMFuzzerRunDriver(&word_count, &command_words, try_in_copy));
}
