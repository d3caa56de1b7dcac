/* Open files and their contents. */
#include "base/macros.h"
#include "counting.h"
#include "interrupts.h"
#include "locks.h"
#include "nodes.h"
#include "operations.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* The kernel's __FMODE_EXEC, which it adds to the flags of an open for execve. */
#define OPEN_TO_EXECUTE 0x20
/* The answer to a copy counts its bytes in 32 bits. */
#define COPY_BYTES_MAX GIB

/* Its address is the open's `fh`. A share's gate goes on binding the opener, whoever uses the descriptor. */
struct opener {
    struct lernas_identity identity;
    uint32_t groups[];
};

static struct opener *remember_opener(const struct lernas_identity *caller)
{
    size_t group_bytes = caller ? caller->group_count * sizeof *caller->groups : 0;
    struct opener *opener = calloc(1, sizeof *opener + group_bytes);

    if (opener && caller) {
        opener->identity = *caller;
        opener->identity.groups = memcpy(opener->groups, caller->groups, group_bytes);
    }
    return opener;
}

static struct opener *opener_of(const struct fuse_file_info *opened)
{
    return (struct opener *)(uintptr_t)opened->fh; /* NOLINT(performance-no-int-to-ptr) */
}

static int check_gate(fuse_ino_t node, const struct fuse_file_info *opened, uint32_t right)
{
    struct lernas_admission admission;
    int error = lernas_admission(session, &opener_of(opened)->identity, node_handle(node), &admission);

    if (error)
        return error;
    return admission.file_rights & right ? 0 : -EACCES;
}

static int check_change(fuse_ino_t node, const struct fuse_file_info *opened, uint64_t offset,
                        uint64_t length)
{
    int error = check_gate(node, opened, LERNAS_WRITE_DATA);

    return error ? error : locks_check_change(node, offset, length);
}

static uint32_t access_in(int flags)
{
    int mode = flags & O_ACCMODE;
    return (mode != O_WRONLY ? LERNAS_OPEN_READ : 0) | (mode != O_RDONLY ? LERNAS_OPEN_WRITE : 0);
}

/* Waits while a pin stands in the way. */
static int take_share_mode(fuse_req_t request, const struct lernas_handle *file,
                           const struct fuse_file_info *opened)
{
    unsigned pause = 0;
    for (;;) {
        int error = lernas_share_mode(session, file, opened->fh, request_label(request),
                                      access_in(opened->flags), 0, 0);
        if (error != -EAGAIN)
            return error;
        if (!request_wait(request, &pause))
            return -EINTR;
    }
}

/* `checked` is the access that the caller must have the right to. */
static int open_handle(fuse_req_t request, const struct lernas_handle *file, struct fuse_file_info *opened,
                       uint32_t checked)
{
    const struct lernas_identity *caller = request_caller(request);

    opened->fh = (uintptr_t)remember_opener(caller);
    if (!opened->fh)
        return -ENOMEM;
    /* The page cache is there for mmap. A writer is better off without: its writes stay whole, and an append
     * goes where the file ends now, which the kernel cannot know. */
    opened->direct_io = (opened->flags & O_ACCMODE) == O_WRONLY || (opened->flags & O_APPEND);

    int error = lernas_open(session, caller, file, checked);
    if (!error && (error = take_share_mode(request, file, opened)))
        lernas_close(session, file);
    if (error)
        free(opener_of(opened));
    return error;
}

static int close_handle(const struct lernas_handle *file, const struct fuse_file_info *opened)
{
    int unshared = lernas_share_mode(session, file, opened->fh, NULL, 0, 0, 0);
    int closed = lernas_close(session, file);
    free(opener_of(opened));
    return unshared ? unshared : closed;
}

static void open_file(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *opened)
{
    const struct lernas_handle file = *node_handle(node);
    bool executing = opened->flags & OPEN_TO_EXECUTE;
    int error = executing ? request_check(request, &file, LERNAS_EXECUTE) : 0;
    if (!error)
        error = open_handle(request, &file, opened, executing ? 0 : access_in(opened->flags));
    if (error)
        request_answer(request, error);
    else if (fuse_reply_open(request, opened) != 0)
        close_handle(&file, opened);
}

static void create_file(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
                        struct fuse_file_info *opened)
{
    const struct lernas_creation creation = {.mode = S_IFREG | mode};
    struct lernas_attributes file;
    int error =
        lernas_create(session, request_caller(request), node_handle(directory), name, &creation, &file);
    /* Another head made it since the kernel looked. This answer makes the kernel look again. */
    if (error == -EEXIST && !(opened->flags & O_EXCL))
        error = -ESTALE;
    if (!error)
        error = open_handle(request, &file.handle, opened, 0);
    if (error) {
        request_answer(request, error);
        return;
    }
    struct fuse_entry_param entry = node_entry(&file);
    if (fuse_reply_create(request, &entry, opened) != 0) {
        close_handle(&file.handle, opened);
        node_forget(entry.ino, 1);
    }
}

static void close_descriptor(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *opened)
{
    request_answer(request, locks_end_for_owner(node, opened->lock_owner));
}

static void close_file(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *opened)
{
    locks_end_for_open(node, opened->fh);
    request_answer(request, close_handle(node_handle(node), opened));
}

static void read_data(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
                      struct fuse_file_info *opened)
{
    int error = check_gate(node, opened, LERNAS_READ_DATA);
    if (error) {
        request_answer(request, error);
        return;
    }
    char *data = malloc(size);
    counting_note_opener(opener_of(opened)->identity.uid);
    interrupts_begin_killable(request);
    ssize_t result = data ? lernas_read(session, node_handle(node), (uint64_t)offset, data, size) : -ENOMEM;
    interrupts_end_killable(request);
    counting_note_transfer(ACTIVITY_READ, result);
    if (result < 0)
        request_answer(request, result);
    else
        fuse_reply_buf(request, data, (size_t)result);
    free(data);
}

static void write_data(fuse_req_t request, fuse_ino_t node, const char *data, size_t size, off_t offset,
                       struct fuse_file_info *opened)
{
    /* The write-back of a mapped page has no caller, and comes through any open that can write, so the
     * flags of neither apply. */
    uint32_t flags = 0;
    if (!opened->writepage)
        flags = (opened->flags & O_APPEND ? LERNAS_WRITE_APPEND : 0) |
                (opened->flags & O_DSYNC ? LERNAS_WRITE_STABLE : 0) |
                (fuse_req_ctx(request)->uid != 0 ? LERNAS_WRITE_UNPRIVILEGED : 0);
    counting_note_opener(opener_of(opened)->identity.uid);
    interrupts_begin_killable(request);
    ssize_t result = opened->writepage ? 0 : check_change(node, opened, (uint64_t)offset, size);
    if (result == 0)
        result = lernas_write(session, node_handle(node), (uint64_t)offset, data, size, flags);
    interrupts_end_killable(request);
    counting_note_transfer(ACTIVITY_WRITE, result);
    if (result < 0)
        request_answer(request, result);
    else
        fuse_reply_write(request, (size_t)result);
}

static void sync_file(fuse_req_t request, fuse_ino_t node, int only_data, struct fuse_file_info *opened)
{
    (void)only_data;
    (void)opened;
    request_answer(request, lernas_sync(session, node_handle(node)));
}

static void allocate_or_punch(fuse_req_t request, fuse_ino_t node, int mode, off_t offset, off_t length,
                              struct fuse_file_info *opened)
{
    bool punching = mode == (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE);
    int error =
        mode && !punching ? -EOPNOTSUPP : check_change(node, opened, (uint64_t)offset, (uint64_t)length);
    if (!error)
        error = (punching ? lernas_punch : lernas_allocate)(session, node_handle(node), (uint64_t)offset,
                                                            (uint64_t)length);
    request_answer(request, error);
}

/* The kernel has cleared the target's set-id bits, and refused ranges that overlap. */
static void copy_range(fuse_req_t request, fuse_ino_t from, off_t from_offset, struct fuse_file_info *source,
                       fuse_ino_t to, off_t to_offset, struct fuse_file_info *target, size_t length,
                       int flags)
{
    length = MIN(length, COPY_BYTES_MAX);
    ssize_t result = flags ? -EINVAL : check_gate(from, source, LERNAS_READ_DATA);
    if (result == 0)
        result = check_change(to, target, (uint64_t)to_offset, length);
    if (result == 0)
        result = lernas_clone_range(session, node_handle(from), (uint64_t)from_offset, node_handle(to),
                                    (uint64_t)to_offset, length);
    if (result < 0)
        request_answer(request, result);
    else
        fuse_reply_write(request, (size_t)result);
}

static void seek(fuse_req_t request, fuse_ino_t node, off_t offset, int whence, struct fuse_file_info *opened)
{
    (void)opened;
    uint64_t found;
    int error = lernas_seek(session, node_handle(node), (uint64_t)offset, whence, &found);
    if (error)
        request_answer(request, error);
    else
        fuse_reply_lseek(request, (off_t)found);
}

void files_add_operations(struct fuse_lowlevel_ops *operations)
{
    operations->open = open_file;
    operations->create = create_file;
    operations->flush = close_descriptor;
    operations->release = close_file;
    operations->read = read_data;
    operations->write = write_data;
    operations->fsync = sync_file;
    operations->fallocate = allocate_or_punch;
    operations->copy_file_range = copy_range;
    operations->lseek = seek;
}
