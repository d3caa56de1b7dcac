/* Locks between fibers. Each kind serves its waiters in the order of arrival, and all zeros is unlocked. */
#pragma once

#include "base/loop.h"

enum rwlock_mode { RWLOCK_SHARED, RWLOCK_EXCLUSIVE };

struct rwlock {
    unsigned holders;
    enum rwlock_mode mode;
    struct list waiters;
};

/* Whether `rwlock_lock` would not wait. */
bool rwlock_available(const struct rwlock *lock, enum rwlock_mode mode);
void rwlock_lock(struct rwlock *lock, enum rwlock_mode mode);
void rwlock_unlock(struct rwlock *lock);
bool rwlock_held(const struct rwlock *lock);

struct mutex {
    struct rwlock lock;
};

void mutex_lock(struct mutex *mutex);
void mutex_unlock(struct mutex *mutex);
/* By any fiber. */
bool mutex_held(const struct mutex *mutex);

/* Set `left` to begin. */
struct semaphore {
    uint64_t left;
    struct mutex queue; /* held by the first waiter */
    struct condition refilled;
};

void semaphore_take(struct semaphore *semaphore, uint64_t amount);
void semaphore_give(struct semaphore *semaphore, uint64_t amount);
bool semaphore_has_waiters(const struct semaphore *semaphore);
