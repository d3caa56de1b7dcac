/* Making a file's writes durable. They are *stable* once this head's log has them, or the metadata server;
 * they are *committed* once the server has. Whatever lets another head or the server see a file needs the
 * second. */
#pragma once

#include "head/cache/file.h"

/* The caller has a reference. These two are about all that was written before the call. */
int file_make_stable(struct file *file);
int file_flush(struct file *file);

/* As file_flush, with `flushing` held. Unless `size` is NULL, the file gets that size in the same commit. */
int file_flush_locked(struct file *file, const uint64_t *size);

enum sync_level {
    SYNC_STABLE,
    SYNC_COMMITTED,
    SYNC_BEFORE_SETATTR, /* committed, or about to be: that call then shares the server's journal write */
};

/* A file that this head does not know has nothing to flush, but may be gone, and its data with it. */
int file_sync(struct mount *mount, const wire_handle *handle, enum sync_level level);
