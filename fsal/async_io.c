#include "async_io.h"

#include "caller.h"
#include "compat.h"

#include <assert.h>

/* Each queued transfer keeps a buffer of up to 1 MiB. When the queue is full, Ganesha's threads wait after
 * all, and it reads no further requests. */
enum { IN_PLACE_MAX = 32, CARRIERS_MAX = 32, ASIDE_MAX = 512 };

struct aside {
    struct transfer transfer;
    struct compat_request request;
    ssize_t result;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct aside queue[ASIDE_MAX];
static unsigned first;
static unsigned queued;
static unsigned carriers;
static uint32_t in_place;

static void finish(const struct transfer *transfer, ssize_t result)
{
    transfer->done(transfer->object, status_of_sharing(result), transfer->request, transfer->context);
}

/* False if the queue is empty, and the worker must end. */
static bool take(struct aside *aside)
{
    pthread_mutex_lock(&lock);
    assert(carriers > 0 && queued <= ASIDE_MAX);
    bool found = queued > 0;
    if (found) {
        *aside = queue[first];
        first = (first + 1) % ASIDE_MAX;
        queued--;
    } else {
        carriers--;
    }
    pthread_mutex_unlock(&lock);
    return found;
}

static void finish_aside(void *argument)
{
    const struct aside *aside = argument;
    finish(&aside->transfer, aside->result);
}

static void *carry(void *unused)
{
    SetNameFunction("transfers");
    for (struct aside aside; take(&aside);) {
        aside.result = aside.transfer.run(&aside.transfer);
        compat_resume_request(aside.request, finish_aside, &aside);
    }
    return NULL;
}

static bool put_aside(const struct transfer *transfer)
{
    caller_keep_groups();
    pthread_mutex_lock(&lock);
    if (carriers < CARRIERS_MAX && session_thread(carry, NULL) == 0)
        carriers++;
    bool room = carriers > 0 && queued < ASIDE_MAX;
    if (room) {
        queue[(first + queued) % ASIDE_MAX] =
            (struct aside){.transfer = *transfer, .request = compat_suspend_request()};
        queued++;
    }
    pthread_mutex_unlock(&lock);
    return room;
}

void transfer_start(const struct transfer *transfer)
{
    if (atomic_fetch_uint32_t(&in_place) >= IN_PLACE_MAX && put_aside(transfer))
        return;
    atomic_inc_uint32_t(&in_place);
    ssize_t result = transfer->run(transfer);
    atomic_dec_uint32_t(&in_place);
    finish(transfer, result);
}
