#include "head/io/flush.h"

#include "head/io/batch.h"
#include "head/io/log.h"
#include "head/tokens/tokens.h"

int file_flush_locked(struct file *file, const uint64_t *size)
{
    assert(mutex_held(&file->flushing));
    log_await_applied(file);
    return file_unflushed(file) ? flush_run(flush_begin(file, size)) : file->error;
}

int file_flush(struct file *file)
{
    mutex_lock(&file->flushing);
    int error = file_flush_locked(file, NULL);

    mutex_unlock(&file->flushing);
    return error;
}

/* Puts what is dirty into the log, or else commits it. */
static int log_or_commit(struct file *file)
{
    if (!file->cached.dirty.count)
        return file->flushes ? 0 : file_flush_locked(file, NULL);
    if (!log_takes(file->mount, file->cached.dirty.count))
        return file_flush_locked(file, NULL);
    struct flush *flush = flush_begin(file, NULL);

    if (log_append(flush))
        return 0;
    log_await_applied(file);
    return flush_run(flush);
}

/* The lock is not held while the log is written, so that the writers of one file share that. */
int file_make_stable(struct file *file)
{
    mutex_lock(&file->flushing);
    int error = log_or_commit(file);

    mutex_unlock(&file->flushing);
    log_await_stable(file);
    return file->error ? file->error : error;
}

static bool is_all_logged(const struct file *file)
{
    return file->flushes && !mutex_held(&file->flushing) && !file->cached.dirty.count &&
           !(file->pending.flags & COMMIT_ACCESSED);
}

int file_sync(struct mount *mount, const wire_handle *handle, enum sync_level level)
{
    struct file *file;
    int error = file_acquire(mount, handle, &(wire_need){0}, &file);

    if (error)
        return error;
    file_reference(file);
    file_release(file);
    if (level == SYNC_STABLE)
        error = file_make_stable(file);
    else if (level == SYNC_BEFORE_SETATTR && is_all_logged(file))
        log_await_sent(file);
    else
        error = file_flush(file);
    file_unreference(file);
    return error;
}
