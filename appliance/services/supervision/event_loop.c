#include "appliance/services/supervision/event_loop.h"

#include <assert.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <time.h>

#include "appliance/services/supervision/timer.h"

#define LONGEST_PAUSE (100 * MILLISECOND)

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t iteration_ended = PTHREAD_COND_INITIALIZER;
static uint64_t next_pause = LONGEST_PAUSE;
static int watched;
static int wakeup;
static _Thread_local bool holds_lock;
static _Thread_local bool runs_loop;

void event_loop_init(void)
{
    watched = epoll_create1(EPOLL_CLOEXEC);
    wakeup = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (watched < 0 || wakeup < 0)
        abort();
    event_loop_watch(wakeup);
    runs_loop = true;
}

bool event_loop_is_this_thread(void)
{
    return runs_loop;
}

bool manager_lock_held(void)
{
    return holds_lock;
}

void manager_lock(void)
{
    assert(!holds_lock);
    pthread_mutex_lock(&lock);
    holds_lock = true;
}

void manager_unlock(void)
{
    assert(holds_lock);
    holds_lock = false;
    pthread_mutex_unlock(&lock);
}

void event_loop_watch(int descriptor)
{
    epoll_ctl(watched, EPOLL_CTL_ADD, descriptor, &(struct epoll_event){.events = EPOLLIN});
}

void event_loop_unwatch(int descriptor)
{
    epoll_ctl(watched, EPOLL_CTL_DEL, descriptor, NULL);
}

void event_loop_run_within(uint64_t delay)
{
    assert(holds_lock);
    next_pause = MIN(next_pause, delay);
}

void event_loop_sleep(bool slow)
{
    int milliseconds = (int)divide_up(next_pause, MILLISECOND);
    struct epoll_event event;
    eventfd_t wakeups;

    assert(runs_loop);
    next_pause = LONGEST_PAUSE;
    pthread_cond_broadcast(&iteration_ended);
    manager_unlock();
    if (slow)
        nanosleep(&(struct timespec){.tv_nsec = LONGEST_PAUSE}, NULL);
    else
        epoll_wait(watched, &event, 1, milliseconds);
    eventfd_read(wakeup, &wakeups);
    manager_lock();
}

void event_loop_wake(void)
{
    eventfd_write(wakeup, 1);
}

bool event_loop_await(uint64_t deadline)
{
    assert(holds_lock && !runs_loop);
    if (monotonic_now() >= deadline)
        return false;
    pthread_cond_wait(&iteration_ended, &lock);
    return true;
}

bool thread_start(void *(*work)(void *), void *argument)
{
    pthread_t thread;

    return pthread_create(&thread, NULL, work, argument) == 0 && pthread_detach(thread) == 0;
}
