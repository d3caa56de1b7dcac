/* Byte-range locks, of NFSv4 and NLM.
 *
 * The core never waits for a conflicting lock, and nor do we. Ganesha queues a blocking request and asks us
 * again: when one of its own clients unlocks, and for the rest on a timer or as waiters.h has it.
 */
#include "caller.h"
#include "compat.h"
#include "holders.h"
#include "object.h"
#include "operations.h"
#include "reclaim.h"
#include "waiters.h"

static fsal_status_t status_of_lock(int error, const struct lernas_lock *conflict,
                                    fsal_lock_param_t *reported)
{
    if (error != -EAGAIN)
        return status_of(error);
    /* A pin: nobody knows yet which ranges are held, so the client must wait and not be told "no". */
    if (conflict->kind == LERNAS_UNLOCK)
        return fsalstat(ERR_FSAL_IN_GRACE, EAGAIN);
    if (reported)
        *reported = (fsal_lock_param_t){
            .lock_type = conflict->kind == LERNAS_LOCK_SHARED ? FSAL_LOCK_R : FSAL_LOCK_W,
            .lock_start = conflict->offset,
            .lock_length = conflict->length,
        };
    return fsalstat(ERR_FSAL_DELAY, EAGAIN);
}

static int take_lock(const struct lernas_handle *file, state_owner_t *owner, const struct lernas_lock *lock,
                     uint32_t flags, struct lernas_lock *conflict)
{
    int error = holders_add(owner, owner);
    if (!error)
        error = lernas_lock(session, file, lock, flags, conflict);
    if (error)
        holders_release_if_unlocked(owner, true);
    return error;
}

static int reclaim_lock(const struct lernas_handle *file, state_owner_t *owner,
                        const struct lernas_lock *lock, struct lernas_lock *conflict)
{
    if (reclaim_enter(owner)) {
        int error = take_lock(file, owner, lock, LERNAS_LOCK_RECLAIM, conflict);
        reclaim_leave();
        if (error != -ENOLCK)
            return error;
    }
    /* It is too late to reclaim, and others may have had the range meanwhile. Reporting a conflict makes
     * the client tell its program of the loss. */
    *conflict = *lock;
    return -EAGAIN;
}

static int release_lock(const struct lernas_handle *file, state_owner_t *owner, struct lernas_lock lock)
{
    if (reclaim_handing_over())
        return 0;
    holders_drop_if_expired(owner);
    lock.kind = LERNAS_UNLOCK;
    int error = lernas_lock(session, file, &lock, 0, NULL);
    holders_release_if_unlocked(owner, false);
    return error;
}

static fsal_status_t lock_range(struct fsal_obj_handle *object, struct state_t *state, void *owner,
                                fsal_lock_op_t operation, fsal_lock_param_t *request,
                                fsal_lock_param_t *reported)
{
    const struct lernas_handle *file = handle_of(object);
    const struct lernas_lock lock = {
        .owner = (uintptr_t)owner,
        .offset = request->lock_start,
        .length = request->lock_length,
        .kind = request->lock_type == FSAL_LOCK_R ? LERNAS_LOCK_SHARED : LERNAS_LOCK_EXCLUSIVE,
        .label = operation == FSAL_OP_LOCK ? caller_label(owner) : NULL,
    };
    struct lernas_lock conflict = {0};
    int error = -ENOTSUP;
    compat_keep_recalling(state);
    if (operation == FSAL_OP_LOCKT)
        error = lernas_lock(session, file, &lock, LERNAS_LOCK_TEST, &conflict);
    else if (operation == FSAL_OP_LOCK && request->lock_reclaim)
        error = reclaim_lock(file, owner, &lock, &conflict);
    else if (operation == FSAL_OP_LOCK)
        error = take_lock(file, owner, &lock, 0, &conflict);
    else if (operation == FSAL_OP_UNLOCK)
        error = release_lock(file, owner, lock);
    if (error == -EAGAIN && operation == FSAL_OP_LOCK && !request->lock_reclaim)
        waiters_add(file, &lock, request);
    return status_of_lock(error, &conflict, reported);
}

void locks_add_operations(struct fsal_obj_ops *operations)
{
    operations->lock_op2 = lock_range;
}
