/* One-sided reads through the real libfabric, from a child process over loopback. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/host.h"
#include "base/host_exposure.h"
#include "base/host_fabric.h"
#include "base/host_remote.h"

#define LONG_ENOUGH (30 * SECOND)

enum { PAGES = 100, READERS = 8 };

static uint32_t memory[PAGES][REMOTE_READ_MAX / sizeof(uint32_t)];
static uint32_t copies[READERS][PAGES][REMOTE_READ_MAX / sizeof(uint32_t)];
static pid_t child;
static int ticket_pipe[2];
static struct ticket ticket;
static struct remote *remote;
static int result;
static bool finished;

static void run_fiber(void *work)
{
    ((void (*)(void))work)();
    finished = true;
}

/* cmocka's assertions jump, so they stay outside the fibers. */
static void run(void (*work)(void))
{
    finished = false;
    fiber_start(NULL, run_fiber, work);
    host_run(&finished);
}

static uint16_t unused_port(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int descriptor = socket(AF_INET, SOCK_STREAM, 0);

    if (bind(descriptor, (void *)&address, sizeof address) ||
        getsockname(descriptor, (void *)&address, &(socklen_t){sizeof address}))
        abort();
    close(descriptor);
    return ntohs(address.sin_port);
}

static void start_host(void)
{
    if (host_init(0))
        abort();
    host_exposure_init(loop_platform(), unused_port());
    host_remote_init(loop_platform());
}

static int expose(const char *network, struct exposure **exposure)
{
    return loop_platform()->expose(loop_platform(), network, "127.0.0.1", memory, sizeof memory, exposure);
}

/* Its loop then stands still, which must not matter. */
static void be_the_child(void)
{
    struct exposure *exposure;

    if (expose("127.0.0.0/8", &exposure) || write(ticket_pipe[1], &exposure->ticket, sizeof ticket) < 0)
        _exit(1);
    pause();
}

static int start_child(void **state)
{
    for (size_t page = 0; page < PAGES; page++) {
        for (size_t i = 0; i < COUNT_OF(*memory); i++)
            memory[page][i] = page << 16 | i;
    }
    if (pipe(ticket_pipe) || (child = fork()) < 0)
        return -1;
    start_host();
    if (!child) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        run(be_the_child);
    }
    close(ticket_pipe[1]);
    return read(ticket_pipe[0], &ticket, sizeof ticket) == sizeof ticket ? 0 : -1;
}

static void reach(void)
{
    result = loop_platform()->reach(loop_platform(), &ticket, &remote);
}

static void hang_up(void)
{
    remote->close(remote);
    fiber_sleep(200 * MILLISECOND);
}

static int read_all(void *into, uint64_t patience_ns)
{
    struct remote_read reads[PAGES];

    for (size_t i = 0; i < PAGES; i++)
        reads[i] =
            (struct remote_read){i * sizeof *memory, sizeof *memory, (char *)into + i * sizeof *memory};
    return remote->read(remote, reads, PAGES, clock_now() + patience_ns);
}

static void read_a_copy(void *into)
{
    int error = read_all(into, LONG_ENOUGH);

    result = result ?: error;
}

static void read_together(void)
{
    struct wait_group readers = {0};

    result = 0;
    for (size_t i = 0; i < READERS; i++)
        fiber_start(&readers, read_a_copy, copies[i]);
    wait_group_wait(&readers);
}

static void many_fibers_read_more_than_fits_the_landing_memory(void **state)
{
    run(reach);
    assert_int_equal(result, 0);
    run(read_together);
    assert_int_equal(result, 0);
    for (size_t i = 0; i < READERS; i++)
        assert_memory_equal(copies[i], memory, sizeof memory);
    run(hang_up);
}

static void a_connection_without_the_secret_is_refused(void **state)
{
    ticket.bytes[offsetof(struct fabric_ticket, secret)] ^= 1;
    run(reach);
    ticket.bytes[offsetof(struct fabric_ticket, secret)] ^= 1;
    assert_int_equal(result, -ECONNREFUSED);
}

static void read_impatiently(void)
{
    result = read_all(copies[0], 50 * MILLISECOND);
}

static void an_answer_that_comes_late_lands_nowhere(void **state)
{
    static const uint8_t zeros[sizeof copies];

    memset(copies, 0, sizeof copies);
    run(reach);
    assert_int_equal(result, 0);
    kill(child, SIGSTOP);
    waitpid(child, NULL, WUNTRACED);
    run(read_impatiently);
    kill(child, SIGCONT);
    assert_int_equal(result, -ETIMEDOUT);
    run(read_together);
    assert_int_equal(result, -ETIMEDOUT);
    run(hang_up);
    assert_memory_equal(copies, zeros, sizeof copies);
    many_fibers_read_more_than_fits_the_landing_memory(state);
}

static void read_beyond_the_end(void)
{
    result = remote->read(remote, &(struct remote_read){sizeof memory, 8, copies}, 1, clock_now() + SECOND);
}

static void nothing_but_the_exposed_memory_can_be_read(void **state)
{
    run(reach);
    assert_int_equal(result, 0);
    run(read_beyond_the_end);
    assert_true(result < 0);
    run(hang_up);
}

static void expose_elsewhere(void)
{
    result = expose("240.1.2.0/24", &(struct exposure *){NULL});
}

static void memory_is_exposed_only_at_an_address_in_the_network(void **state)
{
    run(expose_elsewhere);
    assert_int_equal(result, -EADDRNOTAVAIL);
}

static void read_before_and_after_closing(void)
{
    struct exposure *exposure;

    if ((result = expose("127.0.0.0/8", &exposure)) ||
        (result = loop_platform()->reach(loop_platform(), &exposure->ticket, &remote)))
        return;
    result = read_all(copies, LONG_ENOUGH);
    exposure->close(exposure);
    if (!result && read_all(copies, SECOND) == 0)
        result = -EEXIST;
    remote->close(remote);
}

static void closing_an_exposure_ends_its_connections_and_frees_its_port(void **state)
{
    for (int round = 0; round < 2; round++) {
        run(read_before_and_after_closing);
        assert_int_equal(result, 0);
    }
}

static void a_peer_that_has_died_fails_reads_and_connections(void **state)
{
    run(reach);
    assert_int_equal(result, 0);
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
    run(read_impatiently);
    assert_true(result < 0);
    run(hang_up);
    run(reach);
    assert_true(result < 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(many_fibers_read_more_than_fits_the_landing_memory),
        cmocka_unit_test(a_connection_without_the_secret_is_refused),
        cmocka_unit_test(an_answer_that_comes_late_lands_nowhere),
        cmocka_unit_test(nothing_but_the_exposed_memory_can_be_read),
        cmocka_unit_test(memory_is_exposed_only_at_an_address_in_the_network),
        cmocka_unit_test(closing_an_exposure_ends_its_connections_and_frees_its_port),
        cmocka_unit_test(a_peer_that_has_died_fails_reads_and_connections),
    };

    return cmocka_run_group_tests(tests, start_child, NULL);
}
