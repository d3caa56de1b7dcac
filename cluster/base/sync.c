#include "base/sync.h"

#include <assert.h>

struct waiter {
    struct list_link link;
    enum rwlock_mode mode;
    struct condition admitted;
};

static bool admits(const struct rwlock *lock, enum rwlock_mode mode)
{
    return !lock->holders || (lock->mode == RWLOCK_SHARED && mode == RWLOCK_SHARED);
}

static void admit(struct rwlock *lock, enum rwlock_mode mode)
{
    lock->holders++;
    lock->mode = mode;
}

bool rwlock_available(const struct rwlock *lock, enum rwlock_mode mode)
{
    return !lock->waiters.count && admits(lock, mode);
}

void rwlock_lock(struct rwlock *lock, enum rwlock_mode mode)
{
    struct waiter waiter = {.mode = mode};

    if (rwlock_available(lock, mode)) {
        admit(lock, mode);
        return;
    }
    list_append(&lock->waiters, &waiter.link);
    condition_wait(&waiter.admitted);
}

void rwlock_unlock(struct rwlock *lock)
{
    assert(lock->holders);
    lock->holders--;
    list_for_each (struct waiter, waiter, &lock->waiters, link) {
        if (!admits(lock, waiter->mode))
            break;
        admit(lock, waiter->mode);
        list_remove(&lock->waiters, &waiter->link);
        condition_wake(&waiter->admitted);
    }
}

bool rwlock_held(const struct rwlock *lock)
{
    return lock->holders;
}

void mutex_lock(struct mutex *mutex)
{
    rwlock_lock(&mutex->lock, RWLOCK_EXCLUSIVE);
}

void mutex_unlock(struct mutex *mutex)
{
    rwlock_unlock(&mutex->lock);
}

bool mutex_held(const struct mutex *mutex)
{
    return rwlock_held(&mutex->lock);
}

void semaphore_take(struct semaphore *semaphore, uint64_t amount)
{
    mutex_lock(&semaphore->queue);
    while (semaphore->left < amount)
        condition_wait(&semaphore->refilled);
    semaphore->left -= amount;
    mutex_unlock(&semaphore->queue);
}

void semaphore_give(struct semaphore *semaphore, uint64_t amount)
{
    semaphore->left += amount;
    condition_wake(&semaphore->refilled);
}

bool semaphore_has_waiters(const struct semaphore *semaphore)
{
    return mutex_held(&semaphore->queue);
}
