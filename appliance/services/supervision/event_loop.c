#include "appliance/services/supervision/event_loop.h"

#include <assert.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <time.h>

#include "appliance/services/supervision/timer.h"
#include "base/list.h"

#define USUAL_PAUSE (100 * MILLISECOND)
#define LONGEST_PAUSE (200 * MILLISECOND)

/* A thread in event_loop_await_until. */
struct sleeper {
    struct list_link link;
    bool (*is_ready)(void *context);
    void *context;
    pthread_cond_t woken;
};

static struct list sleepers;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t iteration_ended = PTHREAD_COND_INITIALIZER;
static uint64_t next_pause = LONGEST_PAUSE;
static unsigned awaiting_threads;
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

void event_loop_sleep(enum pace pace)
{
    uint64_t pause = pace == PACE_IDLE && !awaiting_threads ? next_pause : MIN(next_pause, USUAL_PAUSE);
    int milliseconds = (int)divide_up(pause, MILLISECOND);
    struct epoll_event event;
    eventfd_t wakeups;

    assert(runs_loop);
    next_pause = LONGEST_PAUSE;
    pthread_cond_broadcast(&iteration_ended);
    list_for_each (struct sleeper, sleeper, &sleepers, link) {
        if (sleeper->is_ready(sleeper->context))
            pthread_cond_signal(&sleeper->woken);
    }
    manager_unlock();
    if (pace == PACE_SLOW_MACHINE)
        nanosleep(&(struct timespec){.tv_nsec = USUAL_PAUSE}, NULL);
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
    awaiting_threads++;
    pthread_cond_wait(&iteration_ended, &lock);
    awaiting_threads--;
    return true;
}

void event_loop_await_until(bool (*is_ready)(void *context), void *context)
{
    struct sleeper sleeper = {.is_ready = is_ready, .context = context, .woken = PTHREAD_COND_INITIALIZER};

    assert(holds_lock && !runs_loop);
    list_append(&sleepers, &sleeper.link);
    while (!is_ready(context))
        pthread_cond_wait(&sleeper.woken, &lock);
    list_remove(&sleepers, &sleeper.link);
}

static bool has_come(void *due)
{
    return monotonic_now() >= *(uint64_t *)due;
}

void event_loop_await_timer(uint64_t *due, uint64_t period)
{
    event_loop_await_until(has_come, due);
    *due = monotonic_now() + period;
}

bool thread_start(void *(*work)(void *), void *argument)
{
    pthread_t thread;

    return pthread_create(&thread, NULL, work, argument) == 0 && pthread_detach(thread) == 0;
}
