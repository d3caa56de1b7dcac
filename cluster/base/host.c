#include "base/host.h"

#include <errno.h>
#include <sodium.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "base/host_children.h"
#include "base/host_disks.h"
#include "base/host_io.h"
#include "base/host_network.h"
#include "base/host_workers.h"

/* Fibers that keep each other busy must not hold up I/O events for long. */
enum { EVENTS_MAX = 64, ROUNDS_BETWEEN_POLLS = 16 };

static int poller;
static struct turn_meter meter;

static uint64_t read_clock(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

/* Unlike CLOCK_MONOTONIC, this one goes on while the machine is suspended, as a lease must. */
static uint64_t host_now(struct platform *platform)
{
    (void)platform;
    return read_clock(CLOCK_BOOTTIME);
}

static uint64_t host_wall(struct platform *platform)
{
    (void)platform;
    return read_clock(CLOCK_REALTIME);
}

static uint64_t read_processor_ns(void)
{
    return read_clock(CLOCK_THREAD_CPUTIME_ID);
}

static void host_random(struct platform *platform, void *data, size_t size)
{
    (void)platform;
    randombytes_buf(data, size);
}

static void host_halt(struct platform *platform)
{
    (void)platform;
    _exit(1);
}

int host_init(uint16_t port)
{
    static struct platform platform = {
        .now = host_now, .wall = host_wall, .random = host_random, .halt = host_halt};

    poller = epoll_create1(EPOLL_CLOEXEC);
    if (poller < 0)
        return -errno;
    if (sodium_init() < 0)
        return -EIO;
    loop_new(&platform);
    turn_meter_init(&meter, read_processor_ns);
    host_network_init(&platform, port);
    host_children_init(&platform);
    host_disks_init(&platform);
    int error = host_workers_init();

    return error ? error : host_io_init();
}

static void poll_until(uint64_t now, uint64_t deadline)
{
    struct epoll_event events[EVENTS_MAX];
    uint64_t timeout_ms = deadline > now ? divide_up(MIN(deadline - now, SECOND), MILLISECOND) : 0;
    int count = epoll_wait(poller, events, EVENTS_MAX, (int)timeout_ms);

    for (int i = 0; i < count; i++) {
        struct watch *watch = events[i].data.ptr;

        watch->hung_up |= (events[i].events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0;
        watch->readable |= watch->hung_up || (events[i].events & EPOLLIN);
        watch->writable |= watch->hung_up || (events[i].events & EPOLLOUT);
        condition_wake(&watch->changed);
        if (watch->hung_up && watch->dependent)
            fiber_interrupt(watch->dependent);
    }
}

void host_run(const bool *done)
{
    for (;;) {
        uint64_t began = clock_now();
        uint64_t deadline = 0;

        for (unsigned round = 0; round < ROUNDS_BETWEEN_POLLS && !deadline; round++)
            deadline = loop_run_once();
        host_io_submit();
        if (!host_network_flush())
            deadline = 0;
        if (*done)
            return;
        uint64_t ended = clock_now();

        turn_meter_count(&meter, began, ended);
        poll_until(ended, deadline);
    }
}

const struct turn_counts *host_turn_counts(void)
{
    return &meter.counts;
}

void watch_init(struct watch *watch, int descriptor)
{
    struct epoll_event event = {.events = EPOLLIN | EPOLLRDHUP | EPOLLET, .data.ptr = watch};

    *watch = (struct watch){.descriptor = descriptor};
    if (epoll_ctl(poller, EPOLL_CTL_ADD, descriptor, &event))
        halt("cannot watch a descriptor: %s", strerror(errno));
}

void watch_want_writable(struct watch *watch, bool wanted)
{
    struct epoll_event event = {.events = EPOLLIN | EPOLLRDHUP | EPOLLET | (wanted ? EPOLLOUT : 0),
                                .data.ptr = watch};

    watch->writable = false;
    if (epoll_ctl(poller, EPOLL_CTL_MOD, watch->descriptor, &event))
        halt("cannot watch a descriptor: %s", strerror(errno));
}

void watch_fini(struct watch *watch)
{
    epoll_ctl(poller, EPOLL_CTL_DEL, watch->descriptor, NULL);
    close(watch->descriptor);
}

void watch_await(struct watch *watch)
{
    while (!watch->readable && !watch->hung_up)
        condition_wait(&watch->changed);
    watch->readable = false;
}

/* Modifying an edge-triggered watch reports whatever is ready now. */
void watch_await_level(struct watch *watch)
{
    watch_want_writable(watch, false);
    watch_await(watch);
}

/* Running out of descriptors passes, so it is waited out. */
int watch_accept(struct watch *watch)
{
    int descriptor;

    while ((descriptor = accept4(watch->descriptor, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC)) < 0) {
        if (errno == EAGAIN)
            watch_await(watch);
        else
            fiber_sleep(10 * MILLISECOND);
    }
    return descriptor;
}
