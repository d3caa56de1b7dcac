#include "locks.h"

#include "operations.h"

#include "base/macros.h"
#include "base/memory.h"
#include "nodes.h"

#include <errno.h>
#include <pthread.h>
#include <sys/file.h>

#define TEST_MANDATORY (LERNAS_LOCK_TEST | LERNAS_LOCK_MANDATORY)
#define OWNER_TURNS 251

/* Notes that an owner has locked a file through an open. */
struct locker {
    fuse_ino_t node;
    uint64_t open_id;
    uint64_t owner;
};

static pthread_mutex_t lockers_lock = PTHREAD_MUTEX_INITIALIZER;
static struct locker *lockers;
static size_t locker_count;

/* Held while an owner's locks in lernasd and its records here change, so that they change together. It is
 * taken before `lockers_lock`. */
static pthread_mutex_t *turn_of(uint64_t owner)
{
    /* All zeros is glibc's PTHREAD_MUTEX_INITIALIZER. */
    static pthread_mutex_t turns[OWNER_TURNS];
    return &turns[owner % OWNER_TURNS];
}

static void note_locker(struct locker locker)
{
    pthread_mutex_lock(&lockers_lock);
    bool known = false;
    for (size_t i = 0; i < locker_count && !known; i++)
        known = lockers[i].open_id == locker.open_id && lockers[i].owner == locker.owner;
    if (!known)
        APPEND(lockers, locker_count) = locker;
    pthread_mutex_unlock(&lockers_lock);
}

static bool same_owner(const struct locker *a, const struct locker *b)
{
    return a->node == b->node && a->owner == b->owner;
}

static bool same_open(const struct locker *a, const struct locker *b)
{
    return a->open_id == b->open_id;
}

typedef bool locker_match(const struct locker *a, const struct locker *b);

static bool same_open_and_owner(const struct locker *a, const struct locker *b)
{
    return same_open(a, b) && same_owner(a, b);
}

/* Completes `locker` from the first that matches it. */
static bool find_locker(locker_match *matches, struct locker *locker, bool remove)
{
    pthread_mutex_lock(&lockers_lock);
    size_t i = 0;
    while (i < locker_count && !matches(&lockers[i], locker))
        i++;
    bool found = i < locker_count;
    if (found)
        *locker = lockers[i];
    if (found && remove)
        lockers[i] = lockers[--locker_count];
    pthread_mutex_unlock(&lockers_lock);
    return found;
}

/* Removes the records that match, and unlocks the file when an owner's last record on it goes. Not sooner:
 * the owner of an open's locks is an address in the kernel, which a new open may reuse and lock with
 * before we hear that the old one is closed. */
static int end_locks(locker_match *matches, struct locker locker)
{
    int error = 0;
    while (find_locker(matches, &locker, false)) {
        const struct lernas_lock everything = {.owner = locker.owner, .kind = LERNAS_UNLOCK};
        struct locker other = locker;
        pthread_mutex_lock(turn_of(locker.owner));
        if (find_locker(same_open_and_owner, &locker, true) && !find_locker(same_owner, &other, false))
            error = lernas_lock(session, node_handle(locker.node), &everything, 0, NULL);
        pthread_mutex_unlock(turn_of(locker.owner));
    }
    return error;
}

int locks_end_for_owner(fuse_ino_t node, uint64_t owner)
{
    return end_locks(same_owner, (struct locker){.node = node, .owner = owner});
}

void locks_end_for_open(fuse_ino_t node, uint64_t open_id)
{
    end_locks(same_open, (struct locker){.node = node, .open_id = open_id});
}

int locks_admit_change(fuse_ino_t node, uint64_t offset, uint64_t length)
{
    const struct lernas_lock range = {.offset = offset, .length = length, .kind = LERNAS_LOCK_EXCLUSIVE};
    int error = lernas_lock(session, node_handle(node), &range, TEST_MANDATORY, NULL);
    return error == -EAGAIN ? -EBUSY : error;
}

int locks_admit_truncation(fuse_ino_t node, uint64_t size, bool opened)
{
    if (!opened) {
        int error =
            lernas_share_mode(session, node_handle(node), 0, NULL, LERNAS_OPEN_WRITE, 0, TEST_MANDATORY);
        if (error)
            return error == -EAGAIN ? -EBUSY : error;
    }
    return locks_admit_change(node, size, 0);
}

static int try_lock(fuse_ino_t node, uint64_t open_id, const struct lernas_lock *lock, uint32_t flags,
                    struct lernas_lock *rival)
{
    pthread_mutex_lock(turn_of(lock->owner));
    int error = lernas_lock(session, node_handle(node), lock, flags, rival);
    if (!error && lock->kind != LERNAS_UNLOCK && !(flags & LERNAS_LOCK_TEST))
        note_locker((struct locker){.node = node, .open_id = open_id, .owner = lock->owner});
    pthread_mutex_unlock(turn_of(lock->owner));
    return error;
}

/* Even a caller that would not wait for a conflicting lock waits for a pin, since nobody knows yet whether
 * there is a conflict. */
static int attempt(fuse_req_t request, fuse_ino_t node, uint64_t open_id, const struct lernas_lock *lock,
                   uint32_t flags, bool wait, struct lernas_lock *rival)
{
    unsigned pause = 0;
    for (;;) {
        int error = try_lock(node, open_id, lock, flags, rival);
        if (error != -EAGAIN || (!wait && rival->kind != LERNAS_UNLOCK))
            return error;
        if (!request_wait(request, &pause))
            return -EINTR;
    }
}

static void set_lock(fuse_req_t request, fuse_ino_t node, const struct fuse_file_info *opened,
                     struct lernas_lock lock, bool wait)
{
    struct lernas_lock rival;
    lock.label = request_label(request);
    request_answer(request, attempt(request, node, opened->fh, &lock, 0, wait, &rival));
}

static struct lernas_lock lock_in(const struct fuse_file_info *opened, const struct flock *range)
{
    static const enum lernas_lock_kind kinds[] = {
        [F_RDLCK] = LERNAS_LOCK_SHARED, [F_WRLCK] = LERNAS_LOCK_EXCLUSIVE, [F_UNLCK] = LERNAS_UNLOCK};
    return (struct lernas_lock){.owner = opened->lock_owner,
                                .offset = (uint64_t)range->l_start,
                                .length = (uint64_t)range->l_len,
                                .kind = kinds[range->l_type]};
}

static void lock_range(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *opened,
                       struct flock *range, int wait)
{
    set_lock(request, node, opened, lock_in(opened, range), wait);
}

static void test_range(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *opened,
                       struct flock *range)
{
    const struct lernas_lock lock = lock_in(opened, range);
    struct lernas_lock rival;
    int error = attempt(request, node, opened->fh, &lock, LERNAS_LOCK_TEST, false, &rival);
    struct flock answer = {.l_type = F_UNLCK};
    if (error == -EAGAIN) {
        answer.l_type = rival.kind == LERNAS_LOCK_SHARED ? F_RDLCK : F_WRLCK;
        /* Windows and NFS can lock past the last offset that fcntl can name. */
        answer.l_start = (off_t)MIN(rival.offset, (uint64_t)INT64_MAX);
        answer.l_len = rival.length > (uint64_t)(INT64_MAX - answer.l_start) ? 0 : (off_t)rival.length;
    }
    if (error && error != -EAGAIN)
        request_answer(request, error);
    else
        fuse_reply_lock(request, &answer);
}

static void lock_file(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *opened, int operation)
{
    struct lernas_lock lock = {.owner = opened->lock_owner, .kind = LERNAS_UNLOCK};
    if (operation & (LOCK_SH | LOCK_EX))
        lock.kind = operation & LOCK_SH ? LERNAS_LOCK_SHARED : LERNAS_LOCK_EXCLUSIVE;
    set_lock(request, node, opened, lock, !(operation & LOCK_NB));
}

void locks_add_operations(struct fuse_lowlevel_ops *operations)
{
    operations->setlk = lock_range;
    operations->getlk = test_range;
    operations->flock = lock_file;
}
