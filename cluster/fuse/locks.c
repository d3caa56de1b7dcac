#include "locks.h"

#include "base/macros.h"
#include "base/memory.h"
#include "nodes.h"
#include "operations.h"

#include <errno.h>
#include <pthread.h>
#include <sys/file.h>

#define TEST_MANDATORY (LERNAS_LOCK_TEST | LERNAS_LOCK_MANDATORY)
#define OWNER_MUTEXES 251

/* Notes that an owner has locked a file through an open. */
struct lock_record {
    fuse_ino_t node;
    uint64_t open_id;
    uint64_t owner;
};

static pthread_mutex_t records_lock = PTHREAD_MUTEX_INITIALIZER;
static struct lock_record *records;
static size_t record_count;

/* Held while an owner's locks in lernasd and its records here change, so that they change together. It is
 * taken before `records_lock`. */
static pthread_mutex_t *owner_mutex(uint64_t owner)
{
    /* All zeros is glibc's PTHREAD_MUTEX_INITIALIZER. */
    static pthread_mutex_t mutexes[OWNER_MUTEXES];
    return &mutexes[owner % OWNER_MUTEXES];
}

static void add_record(struct lock_record record)
{
    pthread_mutex_lock(&records_lock);
    bool known = false;
    for (size_t i = 0; i < record_count && !known; i++)
        known = records[i].open_id == record.open_id && records[i].owner == record.owner;
    if (!known)
        APPEND(records, record_count) = record;
    pthread_mutex_unlock(&records_lock);
}

static bool same_owner(const struct lock_record *a, const struct lock_record *b)
{
    return a->node == b->node && a->owner == b->owner;
}

static bool same_open(const struct lock_record *a, const struct lock_record *b)
{
    return a->open_id == b->open_id;
}

typedef bool record_match(const struct lock_record *a, const struct lock_record *b);

static bool same_open_and_owner(const struct lock_record *a, const struct lock_record *b)
{
    return same_open(a, b) && same_owner(a, b);
}

/* Completes `record` from the first that matches it. */
static bool find_record(record_match *matches, struct lock_record *record, bool remove)
{
    pthread_mutex_lock(&records_lock);
    size_t i = 0;
    while (i < record_count && !matches(&records[i], record))
        i++;
    bool found = i < record_count;
    if (found)
        *record = records[i];
    if (found && remove)
        records[i] = records[--record_count];
    pthread_mutex_unlock(&records_lock);
    return found;
}

/* Removes the records that match, and unlocks the file when an owner's last record on it goes. Not sooner:
 * the owner of an open's locks is an address in the kernel, which a new open may reuse and lock with
 * before we hear that the old one is closed. */
static int end_locks(record_match *matches, struct lock_record record)
{
    int error = 0;
    while (find_record(matches, &record, false)) {
        const struct lernas_lock everything = {.owner = record.owner, .kind = LERNAS_UNLOCK};
        struct lock_record other = record;
        pthread_mutex_lock(owner_mutex(record.owner));
        if (find_record(same_open_and_owner, &record, true) && !find_record(same_owner, &other, false))
            error = lernas_lock(session, node_handle(record.node), &everything, 0, NULL);
        pthread_mutex_unlock(owner_mutex(record.owner));
    }
    return error;
}

int locks_end_for_owner(fuse_ino_t node, uint64_t owner)
{
    return end_locks(same_owner, (struct lock_record){.node = node, .owner = owner});
}

void locks_end_for_open(fuse_ino_t node, uint64_t open_id)
{
    end_locks(same_open, (struct lock_record){.node = node, .open_id = open_id});
}

int locks_check_change(fuse_ino_t node, uint64_t offset, uint64_t length)
{
    const struct lernas_lock range = {.offset = offset, .length = length, .kind = LERNAS_LOCK_EXCLUSIVE};
    int error = lernas_lock(session, node_handle(node), &range, TEST_MANDATORY, NULL);
    return error == -EAGAIN ? -EBUSY : error;
}

int locks_check_truncation(fuse_ino_t node, uint64_t size, bool opened)
{
    if (!opened) {
        int error =
            lernas_share_mode(session, node_handle(node), 0, NULL, LERNAS_OPEN_WRITE, 0, TEST_MANDATORY);
        if (error)
            return error == -EAGAIN ? -EBUSY : error;
    }
    return locks_check_change(node, size, 0);
}

static int try_lock(fuse_ino_t node, uint64_t open_id, const struct lernas_lock *lock, uint32_t flags,
                    struct lernas_lock *conflict)
{
    pthread_mutex_lock(owner_mutex(lock->owner));
    int error = lernas_lock(session, node_handle(node), lock, flags, conflict);
    if (!error && lock->kind != LERNAS_UNLOCK && !(flags & LERNAS_LOCK_TEST))
        add_record((struct lock_record){.node = node, .open_id = open_id, .owner = lock->owner});
    pthread_mutex_unlock(owner_mutex(lock->owner));
    return error;
}

/* Even a caller that would not wait for a conflicting lock waits for a pin, since nobody knows yet whether
 * there is a conflict. */
static int attempt(fuse_req_t request, fuse_ino_t node, uint64_t open_id, const struct lernas_lock *lock,
                   uint32_t flags, bool wait, struct lernas_lock *conflict)
{
    unsigned pause = 0;
    for (;;) {
        int error = try_lock(node, open_id, lock, flags, conflict);
        if (error != -EAGAIN || (!wait && conflict->kind != LERNAS_UNLOCK))
            return error;
        if (!request_wait(request, &pause))
            return -EINTR;
    }
}

static void set_lock(fuse_req_t request, fuse_ino_t node, const struct fuse_file_info *opened,
                     struct lernas_lock lock, bool wait)
{
    struct lernas_lock conflict;
    lock.label = request_label(request);
    request_answer(request, attempt(request, node, opened->fh, &lock, 0, wait, &conflict));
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
    struct lernas_lock conflict;
    int error = attempt(request, node, opened->fh, &lock, LERNAS_LOCK_TEST, false, &conflict);
    struct flock answer = {.l_type = F_UNLCK};
    if (error == -EAGAIN) {
        answer.l_type = conflict.kind == LERNAS_LOCK_SHARED ? F_RDLCK : F_WRLCK;
        /* Windows and NFS can lock past the last offset that fcntl can name. */
        answer.l_start = (off_t)MIN(conflict.offset, (uint64_t)INT64_MAX);
        answer.l_len = conflict.length > (uint64_t)(INT64_MAX - answer.l_start) ? 0 : (off_t)conflict.length;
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
