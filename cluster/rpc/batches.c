#include "rpc/batches.h"

#include <sys/stat.h>

#include "rpc/xattrs.h"

static bool is_inode(uint64_t number)
{
    return number == ROOT_INODE || (number >= FIRST_INODE && number < PLACE_END_OBJECT);
}

static bool is_type(uint32_t type)
{
    return type == S_IFREG || type == S_IFDIR || type == S_IFLNK || type == S_IFCHR || type == S_IFBLK ||
           type == S_IFIFO || type == S_IFSOCK;
}

static bool is_name(const char *name, uint64_t directory)
{
    return *name && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0 &&
           (directory != ROOT_INODE || strcmp(name, SNAPSHOTS_NAME) != 0) && is_inode(directory);
}

static bool are_xattrs(const char *blob, size_t size)
{
    struct xattr xattr;
    size_t offset = 0;

    while (xattr_next(blob, size, &offset, &xattr)) {
        if (strlen(xattr.name) > WIRE_NAME_MAX)
            return false;
    }
    return offset == size;
}

static bool file_valid(const wire_sent_file *sent)
{
    const wire_attributes *file = &sent->attributes;
    const wire_time times[] = {file->accessed, file->modified, file->changed, file->born};
    size_t target = COUNT(sent, target);

    for (size_t i = 0; i < COUNT_OF(times); i++) {
        if (times[i].nanoseconds >= SECOND)
            return false;
    }
    if (!file->mode)
        return is_inode(file->handle.inode);
    if (S_ISLNK(file->mode) ? !target || file->size != target || memchr(ITEMS(sent, target), 0, target)
                            : target)
        return false;
    if (file->handle.inode == ROOT_INODE &&
        (!S_ISDIR(file->mode) || file->parent != ROOT_INODE || file->flags))
        return false;
    return is_inode(file->handle.inode) && is_type(file->mode & ~(uint32_t)ALLPERMS) &&
           file->size <= INT64_MAX &&
           !(file->flags & ~(uint32_t)(FILE_TRASHED | FILE_STREAMS | FILE_CHARGED)) &&
           (!file->streams || is_inode(file->streams)) &&
           (!*sent->name || is_name(sent->name, file->parent)) &&
           are_xattrs(ITEMS(sent, xattrs), COUNT(sent, xattrs));
}

static bool name_valid(const wire_sent_name *sent)
{
    return is_name(sent->name, sent->directory) &&
           (!sent->inode || (is_inode(sent->inode) && sent->inode != ROOT_INODE && is_type(sent->type)));
}

static bool deletion_valid(const wire_sent_deletion *sent)
{
    if (!sent->inode)
        return true;
    return is_inode(sent->inode) && sent->inode != ROOT_INODE &&
           (sent->in_trash ? is_name(sent->name, FIRST_INODE) : sent->offset == sent->inode);
}

static bool run_valid(const wire_batch *batch, const wire_run *run)
{
    const wire_attributes *file = run->file < COUNT(batch, files) ? run_file(batch, run) : NULL;

    if (!file || !S_ISREG(file->mode) || run->blocks.start >= run->blocks.end ||
        run->blocks.end > divide_up(file->size, BLOCK_BYTES))
        return false;
    if (run->kind == RUN_INLINE)
        return run->blocks.end == 1 && COUNT(run, bytes) <= file->size;
    return run->kind == RUN_HOLE ||
           (run->kind == RUN_DATA && run->blocks.end - run->blocks.start <= BATCH_BLOCKS);
}

bool batch_decode(wire_batch *batch, const void *data, size_t size)
{
    bool valid = size <= WIRE_BATCH_MAX && wire_decode(WIRE_CODEC(wire_batch), batch, data, size) &&
                 !place_equal(batch->from, batch->to) && batch->to.kind <= UINT8_MAX;

    for (unsigned i = 0; valid && i < COUNT(batch, files); i++)
        valid =
            file_valid(&ITEMS(batch, files)[i]) && (!i || ITEMS(batch, files)[i - 1].attributes.handle.inode <
                                                              ITEMS(batch, files)[i].attributes.handle.inode);
    for (unsigned i = 0; valid && i < COUNT(batch, names); i++)
        valid = name_valid(&ITEMS(batch, names)[i]);
    for (unsigned i = 0; valid && i < COUNT(batch, deletions); i++)
        valid = deletion_valid(&ITEMS(batch, deletions)[i]);
    for (unsigned i = 0; valid && i < COUNT(batch, runs); i++)
        valid = run_valid(batch, &ITEMS(batch, runs)[i]);
    return valid;
}
