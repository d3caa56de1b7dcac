#include "waiters.h"

#include "compat.h"

#include "base/memory.h"

/* After the last test Ganesha is told all the same, so that whoever has long gone is forgotten. */
enum { TESTS_A_SECOND = 4, TESTS_MAX = 30 * TESTS_A_SECOND, WAITERS_MAX = 4096 };

struct waiter {
    struct lernas_handle file;
    struct lernas_lock lock;
    fsal_lock_param_t request;
    uint16_t export_id;
    unsigned tests;
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct waiter *waiters;
static size_t count;
static bool tending;

static void wake(const struct waiter *waiter)
{
    compat_offer_lock(waiter->export_id, &waiter->file, (void *)(uintptr_t)waiter->lock.owner,
                      waiter->request);
}

static bool is_same(const struct waiter *a, const struct waiter *b)
{
    return a->lock.owner == b->lock.owner && a->lock.offset == b->lock.offset &&
           a->lock.length == b->lock.length && a->lock.kind == b->lock.kind &&
           memcmp(&a->file, &b->file, sizeof a->file) == 0;
}

/* Under the mutex. False if there is no room. */
static bool enlist(const struct waiter *waiter)
{
    for (size_t i = 0; i < count; i++)
        if (is_same(&waiters[i], waiter))
            return true;
    if (count == WAITERS_MAX)
        return false;
    APPEND(waiters, count) = *waiter;
    return true;
}

static void test(struct waiter *waiter)
{
    bool waits = ++waiter->tests < TESTS_MAX &&
                 lernas_lock(session, &waiter->file, &waiter->lock, LERNAS_LOCK_TEST, NULL) == -EAGAIN;

    pthread_mutex_lock(&mutex);
    waits = waits && enlist(waiter);
    pthread_mutex_unlock(&mutex);
    if (!waits)
        wake(waiter);
}

/* The thread ends when nobody waits. */
static void *tend(void *unused)
{
    SetNameFunction("waiters");
    for (size_t taken = 1; taken;) {
        usleep(1000000 / TESTS_A_SECOND);
        pthread_mutex_lock(&mutex);
        struct waiter *round = waiters;
        taken = count;
        waiters = NULL;
        count = 0;
        tending = taken;
        pthread_mutex_unlock(&mutex);
        for (size_t i = 0; i < taken; i++)
            test(&round[i]);
        free(round);
    }
    return NULL;
}

void waiters_add(const struct lernas_handle *file, const struct lernas_lock *lock,
                 const fsal_lock_param_t *request)
{
    if (compat_polls_blocked_locks())
        return;
    struct waiter waiter = {*file, *lock, *request, compat_export_id(), 0};
    waiter.lock.label = NULL;
    pthread_mutex_lock(&mutex);
    enlist(&waiter);
    tending = tending || session_thread(tend, NULL) == 0;
    pthread_mutex_unlock(&mutex);
}
