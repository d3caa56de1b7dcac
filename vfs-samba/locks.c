#include "locks.h"

#include "compat.h"
#include "operations.h"

/* No file has bytes beyond this, and Windows programs lock there to signal to each other. */
#define LAST_OFFSET ((uint64_t)LERNAS_FILE_SIZE_MAX)

static uint64_t end_of(const struct range_lock *lock)
{
    uint64_t start = MIN(lock->start, LAST_OFFSET);

    return start + MIN(lock->length, LAST_OFFSET - start);
}

/* Windows locks stack, but the core's replace each other. So this tells the core, for each part of
 * `range`, the strongest lock that the handle has there. */
static int update_core_locks(struct share *share, const struct open_file *file,
                             const struct range_lock *range)
{
    for (uint64_t at = range->start, next; at < end_of(range); at = next) {
        struct lernas_lock part = {.owner = file->owner, .offset = at, .label = share->label};

        next = end_of(range);
        for (const struct range_lock *lock = file->locks; lock < file->locks + file->lock_count; lock++) {
            if (lock->start > at) {
                next = MIN(next, lock->start);
            } else if (end_of(lock) > at) {
                next = MIN(next, end_of(lock));
                part.kind = MAX(part.kind, (enum lernas_lock_kind)lock->kind);
            }
        }
        part.length = next - at;
        int result = lernas_lock(share->session, &file->known.handle, &part,
                                 LERNAS_LOCK_MANDATORY | file->lock_flags, NULL);
        if (result < 0)
            return result;
    }
    return 0;
}

int locks_add(struct share *share, struct open_file *file, const struct range_lock *lock)
{
    struct range_lock *locks = talloc_realloc(share, file->locks, struct range_lock, file->lock_count + 1);

    if (!locks)
        return -ENOMEM;
    file->locks = locks;
    locks[file->lock_count++] = *lock;
    int result = update_core_locks(share, file, lock);
    if (result < 0) {
        file->lock_count--;
        update_core_locks(share, file, lock);
    }
    return result;
}

int locks_end(struct share *share, struct open_file *file)
{
    bool any = file->lock_count > 0;

    TALLOC_FREE(file->locks);
    file->lock_count = 0;
    return any ? update_core_locks(share, file, &(struct range_lock){.length = LAST_OFFSET}) : 0;
}

static files_struct *has_owner(files_struct *fsp, void *owner)
{
    const struct open_file *file = file_in_any_share(fsp);

    return file && file->open_in_core && file->owner == *(uint64_t *)owner ? fsp : NULL;
}

static bool any_broken;

void locks_broken(struct smbd_server_connection *server, uint64_t owner)
{
    files_struct *fsp = compat_find_handle(server, has_owner, &owner);

    /* One that is closing already belongs to the request that closes it. */
    if (!fsp || compat_is_closing(fsp))
        return;
    file_in_any_share(fsp)->broken = true;
    any_broken = true;
    compat_begin_close(fsp);
}

/* Sets `any_broken` again for each broken handle, so that one that is still in use is looked at next time. */
static files_struct *can_be_closed(files_struct *fsp, void *unused)
{
    const struct open_file *file = file_in_any_share(fsp);

    (void)unused;
    if (!file || !file->broken)
        return NULL;
    any_broken = true;
    return compat_is_idle(fsp) ? fsp : NULL;
}

void locks_close_broken(struct smbd_server_connection *server)
{
    if (!any_broken)
        return;
    any_broken = false;
    for (files_struct *fsp; (fsp = compat_find_handle(server, can_be_closed, NULL));)
        compat_close(&fsp);
}

struct range_lock locks_from_samba(const struct lock_struct *lock)
{
    return (struct range_lock){lock->start, lock->size,
                               lock->lock_type == READ_LOCK ? LERNAS_LOCK_SHARED : LERNAS_LOCK_EXCLUSIVE};
}

static NTSTATUS take_lock(vfs_handle_struct *vfs, struct byte_range_lock *record, struct lock_struct *wanted)
{
    struct open_file *file = file_unless_stream(vfs, brl_fsp(record));
    struct range_lock lock = locks_from_samba(wanted);

    if (compat_meets_absent_holder(brl_fsp(record), wanted)) {
        compat_poll_for_lock(wanted);
        return NT_STATUS_LOCK_NOT_GRANTED;
    }
    NTSTATUS status = SMB_VFS_NEXT_BRL_LOCK_WINDOWS(vfs, record, wanted);
    int result = file && NT_STATUS_IS_OK(status) ? locks_add(share_of(vfs), file, &lock) : 0;

    if (result == 0)
        return status;
    struct lock_struct undone = *wanted;
    undone.lock_type = UNLOCK_LOCK;
    SMB_VFS_NEXT_BRL_UNLOCK_WINDOWS(vfs, record, &undone);
    compat_poll_for_lock(wanted);
    return result == -EAGAIN ? NT_STATUS_LOCK_NOT_GRANTED : as_status(result);
}

/* Of several locks on one range the oldest goes first, as in Samba. */
static bool release_lock(vfs_handle_struct *vfs, struct byte_range_lock *record,
                         const struct lock_struct *given)
{
    struct open_file *file = file_unless_stream(vfs, brl_fsp(record));

    if (!SMB_VFS_NEXT_BRL_UNLOCK_WINDOWS(vfs, record, given))
        return false;
    for (unsigned i = 0; file && i < file->lock_count; i++) {
        struct range_lock lock = file->locks[i];

        if (lock.start != given->start || lock.length != given->size)
            continue;
        memmove(&file->locks[i], &file->locks[i + 1], (--file->lock_count - i) * sizeof lock);
        return as_posix(update_core_locks(share_of(vfs), file, &lock)) == 0;
    }
    return true;
}

static bool may_transfer(vfs_handle_struct *vfs, files_struct *fsp, struct lock_struct *transfer)
{
    const struct open_file *file = file_unless_stream(vfs, fsp);
    struct range_lock range = locks_from_samba(transfer);

    if (!compat_plainly_unlocked(fsp) &&
        (compat_meets_absent_holder(fsp, transfer) || !SMB_VFS_NEXT_STRICT_LOCK_CHECK(vfs, fsp, transfer)))
        return false;
    if (!file || range.length == 0)
        return true;
    struct lernas_lock lock = {.owner = file->owner,
                               .offset = range.start,
                               .length = range.length,
                               .kind = (enum lernas_lock_kind)range.kind};
    /* Any other failure is the transfer's to report. */
    return lernas_lock(share_of(vfs)->session, &file->known.handle, &lock, LERNAS_LOCK_TEST, NULL) != -EAGAIN;
}

void locks_operations(struct vfs_fn_pointers *table)
{
    table->brl_lock_windows_fn = take_lock;
    table->brl_unlock_windows_fn = release_lock;
    table->strict_lock_check_fn = may_transfer;
}
