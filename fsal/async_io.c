#include "async_io.h"

#include "caller.h"
#include "compat.h"

#include <assert.h>

/* Each queued transfer keeps a buffer of up to 1 MiB. When the queue is full, Ganesha's threads wait after
 * all, and it reads no further requests. */
enum { INLINE_MAX = 32, WORKERS_MAX = 32, QUEUED_MAX = 512 };

struct pending {
    struct transfer transfer;
    struct compat_export request;
    struct lernas_origin origin;
    ssize_t result;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct pending queue[QUEUED_MAX];
static unsigned first;
static unsigned queued;
static unsigned workers;
static uint32_t inline_count;

void async_io_finish(const struct transfer *transfer, ssize_t result)
{
    if (transfer->counted)
        transfer->counted->bytes += transfer->request->io_amount;
    transfer->done(transfer->object, status_of_sharing(result), transfer->request, transfer->context);
}

/* False if the queue is empty, and the worker must end. */
static bool dequeue(struct pending *pending)
{
    pthread_mutex_lock(&lock);
    assert(workers > 0 && queued <= QUEUED_MAX);
    bool found = queued > 0;
    if (found) {
        *pending = queue[first];
        first = (first + 1) % QUEUED_MAX;
        queued--;
    } else {
        workers--;
    }
    pthread_mutex_unlock(&lock);
    return found;
}

static void finish_pending(void *argument)
{
    const struct pending *pending = argument;
    async_io_finish(&pending->transfer, pending->result);
}

static void *run_worker(void *unused)
{
    SetNameFunction("transfers");
    for (struct pending pending; dequeue(&pending);) {
        caller_lend_origin(&pending.origin);
        pending.result = pending.transfer.run(&pending.transfer);
        caller_lend_origin(NULL);
        compat_resume_request(pending.request, finish_pending, &pending);
    }
    return NULL;
}

static bool enqueue(const struct transfer *transfer)
{
    struct lernas_origin origin = {0};
    caller_tell_origin(&origin);
    caller_keep_groups();
    pthread_mutex_lock(&lock);
    if (workers < WORKERS_MAX && session_thread(run_worker, NULL) == 0)
        workers++;
    bool room = workers > 0 && queued < QUEUED_MAX;
    if (room) {
        queue[(first + queued) % QUEUED_MAX] =
            (struct pending){.transfer = *transfer, .request = compat_suspend_request(), .origin = origin};
        queued++;
    }
    pthread_mutex_unlock(&lock);
    return room;
}

void async_io_start(const struct transfer *transfer)
{
    if (atomic_fetch_uint32_t(&inline_count) >= INLINE_MAX && enqueue(transfer))
        return;
    atomic_inc_uint32_t(&inline_count);
    ssize_t result = transfer->run(transfer);
    atomic_dec_uint32_t(&inline_count);
    async_io_finish(transfer, result);
}
