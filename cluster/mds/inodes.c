#include "mds/inodes.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/tokens.h"

static wire_time time_from_record(struct time_record time)
{
    return (wire_time){time.seconds, time.nanoseconds};
}

static struct time_record time_to_record(wire_time time)
{
    return (struct time_record){time.seconds, time.nanoseconds};
}

#define COPY_PLAIN_FIELDS(from)                                                                             \
    .size = (from)->size, .blocks = (from)->blocks, .change = (from)->change, .verifier = (from)->verifier, \
    .device = (from)->device, .parent = (from)->parent, .acl = (from)->acl, .xattrs = (from)->xattrs,       \
    .target = (from)->target, .mode = (from)->mode, .links = (from)->links, .uid = (from)->uid,             \
    .gid = (from)->gid, .dos_attributes = (from)->dos_attributes, .flags = (from)->flags & FILE_TRIMMING

void inode_from_record(const struct mds *mds, uint64_t share, uint64_t inode,
                       const struct inode_record *record, wire_attributes *file)
{
    *file = (wire_attributes){
        .handle = {mds->setup.volume->id, share, inode, record->generation},
        COPY_PLAIN_FIELDS(record),
        .accessed = time_from_record(record->accessed),
        .modified = time_from_record(record->modified),
        .changed = time_from_record(record->changed),
        .born = time_from_record(record->born),
    };
}

void inode_to_record(const wire_attributes *file, struct inode_record *record)
{
    *record = (struct inode_record){
        .generation = file->handle.generation,
        COPY_PLAIN_FIELDS(file),
        .accessed = time_to_record(file->accessed),
        .modified = time_to_record(file->modified),
        .changed = time_to_record(file->changed),
        .born = time_to_record(file->born),
    };
}

int inode_read(struct mds *mds, uint64_t share, uint64_t inode, wire_attributes *file)
{
    struct inode_record record;
    int error = store_read(mds->store, (struct tree_id){share}, (struct key){inode, KIND_INODE, 0}, &record,
                           sizeof record);

    if (!error)
        inode_from_record(mds, share, inode, &record, file);
    return error;
}

int inode_save(struct mds *mds, const wire_attributes *file)
{
    struct inode_record record;

    inode_to_record(file, &record);
    return store_put(mds->store, tree_of(file), (struct key){file->handle.inode, KIND_INODE, 0}, &record,
                     sizeof record);
}

static int claim(struct request *request, wire_attributes *read, uint32_t bits, wire_attributes **file)
{
    int flags = locks_file_flags(request->mds, &read->handle);

    if (flags < 0)
        return flags;
    read->flags |= (uint32_t)flags;
    *file = &request_claim(request, read, bits)->attributes;
    return 0;
}

/* T6. */
static int check_alive(struct mds *mds, const wire_attributes *file)
{
    if (file->links || file_state_find(mds, file->handle.share, file->handle.inode))
        return 0;
    int pinned = locks_pinned(mds, file->handle.inode);

    return pinned ? MIN(pinned, 0) : -ESTALE;
}

int inode_open(struct request *request, const wire_handle *handle, uint32_t bits, wire_attributes **file)
{
    struct share_record share;
    wire_attributes read;
    int error = store_read(request->store, TREE_CATALOG, (struct key){0, KIND_SHARE, handle->share}, &share,
                           sizeof share);

    if (!error)
        error = share.deleted ? -ENOENT : inode_read(request->mds, handle->share, handle->inode, &read);
    if (error || !handle_equal(handle, &read.handle))
        return error && error != -ENOENT ? error : -ESTALE;
    error = check_alive(request->mds, &read);
    return error ? error : claim(request, &read, bits, file);
}

int inode_follow(struct request *request, const wire_attributes *from, uint64_t inode, uint32_t bits,
                 wire_attributes **file)
{
    wire_attributes read;

    return inode_read(request->mds, from->handle.share, inode, &read) ? -EIO
                                                                      : claim(request, &read, bits, file);
}

static int count_inodes(struct mds *mds, uint64_t created, uint64_t deleted, uint64_t *number)
{
    struct superblock superblock;
    int error = store_read(mds->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);

    if (error)
        return error;
    *number = superblock.next_inode;
    superblock.next_inode += created;
    superblock.inode_count += created - deleted;
    return store_put(mds->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);
}

int inodes_count_deleted(struct mds *mds, uint64_t count)
{
    return count_inodes(mds, 0, count, &(uint64_t){0});
}

int inode_new(struct request *request, uint64_t share, uint32_t mode, wire_attributes **file)
{
    wire_time now = time_from_ns(request->now);
    uint64_t number;
    int error = store_may_grow(request->store) ? count_inodes(request->mds, 1, 0, &number) : -ENOSPC;

    if (error)
        return error;
    wire_attributes fresh = {
        .handle = {request->mds->setup.volume->id, share ? share : number, number, random_number()},
        .mode = mode,
        .links = S_ISDIR(mode) ? 2 : 1,
        .uid = request->call->who.uid,
        .gid = request->call->who.gid,
        .size = S_ISDIR(mode) ? BLOCK_BYTES : 0,
        .change = request->now,
        .accessed = now,
        .modified = now,
        .changed = now,
        .born = now,
    };
    struct claim *claim = request_claim(request, &fresh, 0);

    claim->fresh = true;
    claim->grants_nothing = false;
    claim->need.bits = CLAIM_LOOK | CLAIM_CHANGE;
    if (S_ISREG(mode)) {
        claim->need.mode = DATA_WRITE;
        claim->need.required = claim->need.desired = range_to_wire(RANGE_ALL);
    }
    request->subject = claim;
    *file = &claim->attributes;
    return 0;
}

int inode_delete(struct mds *mds, const wire_attributes *file)
{
    uint64_t blobs[] = {file->acl, file->xattrs, file->target};
    int error = store_delete(mds->store, tree_of(file), (struct key){file->handle.inode, KIND_INODE, 0});

    for (size_t i = 0; i < COUNT_OF(blobs) && !error; i++)
        error = blob_replace(mds, tree_of(file), &blobs[i], NULL, 0);
    return error ? error : inodes_count_deleted(mds, 1);
}

/* Taking the time keeps the counter ahead of any value that a lost head showed and never flushed. */
int inode_touch(struct request *request, wire_attributes *file)
{
    file->change = MAX(file->change + 1, request->now);
    file->changed = time_from_ns(request->now);
    return inode_save(request->mds, file);
}

int inode_read_acl(struct mds *mds, const wire_attributes *file, struct acl *acl)
{
    struct bytes blob = {0};
    bool good = blob_read(mds, tree_of(file), file->acl, &blob) == 0 && acl_parse(blob.data, blob.size, acl);

    bytes_free(&blob);
    return good ? 0 : -EIO;
}

int inode_rights(struct request *request, const wire_attributes *file, uint32_t *rights)
{
    struct acl acl;
    bool by_acl = file->acl && request->call->who.uid;

    if (by_acl && inode_read_acl(request->mds, file, &acl))
        return -EIO;
    *rights = access_rights(file, by_acl ? &acl : NULL, &request->call->who);
    return 0;
}

int inode_require(struct request *request, const wire_attributes *file, uint32_t rights)
{
    uint32_t granted;
    int error = inode_rights(request, file, &granted);

    return error ? error : (granted & rights) == rights ? 0 : -EACCES;
}
