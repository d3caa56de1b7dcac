#include "base/host_workers.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"

enum { STACK_BYTES = 512 << 10 };

struct worker {
    struct list_link link;
    const struct blocking_call *call;
    char *subject; /* once nobody waits for it */
    int result;
    bool done;
    bool awaited;
    struct condition ended;
    max_align_t argument[];
};

static struct watch endings; /* a pipe, to which each worker writes its address */
static int endings_input;
static struct list overdue;

static void *work(void *argument)
{
    struct worker *worker = argument;

    worker->result = worker->call->run(worker->argument);
    if (write(endings_input, &argument, sizeof argument) < 0)
        abort();
    return NULL;
}

static void end_worker(struct worker *worker)
{
    worker->done = true;
    condition_wake(&worker->ended);
    if (worker->awaited)
        return;
    if (worker->subject)
        list_remove(&overdue, &worker->link);
    if (!worker->result && worker->call->undo)
        worker->call->undo(worker->argument);
    free(worker->subject);
    free(worker);
}

static void reap_forever(void *unused)
{
    (void)unused;
    for (;;) {
        void *worker;

        watch_await(&endings);
        while (read(endings.descriptor, &worker, sizeof worker) > 0)
            end_worker(worker);
    }
}

/* NULL if there is no thread to be had. Signals are the loop's. */
static struct worker *start_worker(const struct blocking_call *call, const void *argument)
{
    struct worker *worker = memory_new(sizeof *worker + call->size);
    pthread_attr_t attributes;
    pthread_t thread;
    sigset_t signals;

    worker->call = call;
    memcpy(worker->argument, argument, call->size);
    sigfillset(&signals);
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    pthread_attr_setsigmask_np(&attributes, &signals);
    int error = pthread_create(&thread, &attributes, work, worker);

    pthread_attr_destroy(&attributes);
    if (!error)
        return worker;
    free(worker);
    return NULL;
}

bool host_stuck_on(const char *subject)
{
    list_for_each (struct worker, worker, &overdue, link) {
        if (strcmp(worker->subject, subject) == 0)
            return true;
    }
    return false;
}

int host_call_aside(const struct blocking_call *call, const char *subject, void *argument)
{
    if (host_stuck_on(subject))
        return -ETIMEDOUT;
    struct worker *worker = start_worker(call, argument);
    uint64_t deadline = clock_now() + call->patience_ns;

    if (!worker)
        return -EAGAIN;
    worker->awaited = true;
    while (!worker->done && condition_wait_until(&worker->ended, deadline))
        continue;
    if (!worker->done) {
        worker->awaited = false;
        worker->subject = memory_copy(subject, strlen(subject) + 1);
        list_append(&overdue, &worker->link);
        return -ETIMEDOUT;
    }
    int result = worker->result;

    memcpy(argument, worker->argument, call->size);
    free(worker);
    return result;
}

bool host_start_aside(const struct blocking_call *call, const void *argument)
{
    return start_worker(call, argument);
}

int host_workers_init(void)
{
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) || fcntl(ends[0], F_SETFL, O_NONBLOCK))
        return -errno;
    endings_input = ends[1];
    watch_init(&endings, ends[0]);
    fiber_start(NULL, reap_forever, NULL);
    return 0;
}
