#include "mds/core/inodes.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/core/blobs.h"
#include "mds/core/directory_quotas.h"
#include "mds/core/format.h"
#include "mds/core/locks.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/tokens.h"
#include "mds/core/usage.h"

/* The other flags tell of the moment, or of the share. */
enum {
    STORED_FLAGS = FILE_TRIMMING | FILE_TRASHED | FILE_OFFLINE | FILE_STREAMS | FILE_CHARGED |
                   FILE_QUOTA_TOP | FILE_PATCHED
};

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
    .gid = (from)->gid, .dos_attributes = (from)->dos_attributes, .flags = (from)->flags & STORED_FLAGS,    \
    .cookie = (from)->cookie, .streams = (from)->streams, .archived_blocks = (from)->archived_blocks,       \
    .quota = (from)->quota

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

static int read_record(struct mds *mds, uint64_t share, uint64_t inode, struct inode_record *record)
{
    return store_read(mds->store, (struct tree_id){share}, (struct key){inode, KIND_INODE, 0}, record,
                      sizeof *record);
}

/* The directory of a share's snapshots is in no tree, so that no snapshot holds it. */
static int make_up_snapshots(struct mds *mds, uint64_t id, struct inode_record *record)
{
    struct share share;
    int error = is_snapshot(id) ? -ENOENT : share_read(mds, id, &share);

    if (error || (error = read_record(mds, id, ROOT_INODE, record)))
        return error;
    struct time_record changed = time_to_record(time_from_ns(share.record.snapshots_changed));
    *record = (struct inode_record){.generation = record->generation,
                                    .size = BLOCK_BYTES,
                                    .change = share.record.snapshots_changed,
                                    .parent = ROOT_INODE,
                                    .mode = S_IFDIR | 0555,
                                    .links = 2,
                                    .accessed = changed,
                                    .modified = changed,
                                    .changed = changed,
                                    .born = record->born};
    return 0;
}

int inode_read(struct mds *mds, uint64_t share, uint64_t inode, wire_attributes *file)
{
    struct inode_record record;
    int error = inode == SNAPSHOTS_INODE ? make_up_snapshots(mds, share, &record)
                                         : read_record(mds, share, inode, &record);

    if (!error)
        inode_from_record(mds, share, inode, &record, file);
    return error;
}

/* With no record, it deletes. */
static int replace_record(struct mds *mds, const wire_attributes *file, const struct inode_record *record)
{
    struct key key = {file->handle.inode, KIND_INODE, 0};
    struct inode_record old;
    int error = read_record(mds, file->handle.share, file->handle.inode, &old);

    if (!error || error == -ENOENT)
        error = usage_change(mds, tree_of(file), error ? NULL : &old, record);
    if (error)
        return error;
    return record ? store_put(mds->store, tree_of(file), key, record, inode_record_size(record))
                  : store_delete(mds->store, tree_of(file), key);
}

int inode_save(struct mds *mds, const wire_attributes *file)
{
    struct inode_record record;

    inode_to_record(file, &record);
    return replace_record(mds, file, &record);
}

int inode_claim(struct request *request, const wire_attributes *read, uint32_t bits, wire_attributes **file)
{
    const struct share_record *share = &request->share.record;
    wire_attributes seen = *read;
    int error = share_open(request, read->handle.share);
    int flags = error ? error : locks_file_flags(request->mds, &read->handle);

    if (flags < 0)
        return flags;
    seen.flags |= (uint32_t)flags | (share->flags & SHARE_LIMITED || seen.quota ? FILE_LIMITED : 0U);
    seen.copies = share->copies;
    /* The mode that is stored may be an earlier release's, which showed more. */
    inode_follow_acl(request->mds, &seen);
    if (is_snapshot(seen.handle.share) || seen.handle.inode == SNAPSHOTS_INODE ||
        share->flags & SHARE_REPLICA)
        seen.flags |= FILE_READ_ONLY;
    if (is_snapshot(seen.handle.share) && seen.handle.inode == ROOT_INODE)
        seen.born = time_from_ns(share->created);
    if (seen.flags & FILE_READ_ONLY && bits & CLAIM_CHANGE)
        return -EROFS;
    *file = &request_claim(request, &seen, bits)->attributes;
    return 0;
}

/* A transfer reads the trash of a snapshot, and writes that of a staging tree. */
static bool is_trash_in_transfer(struct mds *mds, const wire_attributes *file)
{
    struct share share;

    return file->flags & FILE_TRASHED &&
           (is_snapshot(file->handle.share) ||
            (share_read(mds, file->handle.share, &share) == 0 && share.record.flags & SHARE_STAGING));
}

/* A file without names is still there for whoever holds or pins it (TOKEN6). */
static int check_alive(struct mds *mds, const wire_attributes *file)
{
    if (file->links || file_state_find(mds, file->handle.share, file->handle.inode) ||
        is_trash_in_transfer(mds, file))
        return 0;
    int pinned = locks_pinned(mds, &file->handle);

    return pinned ? MIN(pinned, 0) : -ESTALE;
}

int inode_open(struct request *request, const wire_handle *handle, uint32_t bits, wire_attributes **file)
{
    wire_attributes read;
    int error = share_open(request, handle->share);

    if (!error)
        error = inode_read(request->mds, handle->share, handle->inode, &read);
    if (error || !handle_equal(handle, &read.handle))
        return error && error != -ENOENT ? error : -ESTALE;
    error = check_alive(request->mds, &read);
    return error ? error : inode_claim(request, &read, bits, file);
}

int inode_follow(struct request *request, const wire_attributes *from, uint64_t inode, uint32_t bits,
                 wire_attributes **file)
{
    wire_attributes read;

    return inode_read(request->mds, from->handle.share, inode, &read)
               ? -EIO
               : inode_claim(request, &read, bits, file);
}

int inode_number(struct mds *mds, uint64_t *number)
{
    struct superblock superblock;
    int error = store_may_grow(mds->store)
                    ? store_read(mds->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock)
                    : -ENOSPC;

    if (error)
        return error;
    *number = superblock.next_inode++;
    return store_put(mds->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);
}

int inode_number_past(struct mds *mds, uint64_t taken)
{
    struct superblock superblock;
    int error = store_read(mds->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);

    if (error || superblock.next_inode > taken)
        return error;
    superblock.next_inode = taken + 1;
    return store_put(mds->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);
}

wire_attributes inode_blank(const struct request *request, uint64_t share, uint64_t number, uint32_t mode)
{
    wire_time now = time_from_ns(request->now);

    return (wire_attributes){
        .handle = {request->mds->setup.volume->id, share, number, random_number()},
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
}

int inode_claim_new(struct request *request, const wire_attributes *blank, wire_attributes **file)
{
    int error = inode_claim(request, blank, 0, file);

    if (error)
        return error;
    struct claim *claim = CONTAINER_OF(*file, struct claim, attributes);
    claim->fresh = true;
    claim->grants_nothing = false;
    claim->need.bits = CLAIM_LOOK | CLAIM_CHANGE;
    if (S_ISREG(blank->mode))
        request_claim_data(claim, DATA_WRITE, RANGE_ALL);
    request->subject = claim;
    return 0;
}

int inode_orphan(struct mds *mds, const wire_attributes *file)
{
    reaper_call(mds);
    return store_put(mds->store, tree_of(file), orphan_key(file->handle.inode), NULL, 0);
}

int inode_delete(struct mds *mds, const wire_attributes *file)
{
    uint64_t blobs[] = {file->acl, file->xattrs, file->target};
    int error = replace_record(mds, file, NULL);

    if (!error && file->flags & FILE_QUOTA_TOP)
        error = directory_quota_retire(mds, file->handle.share, file->quota);
    for (size_t i = 0; i < COUNT_OF(blobs) && !error; i++)
        error = blob_replace(mds, tree_of(file), &blobs[i], NULL, 0);
    return error;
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

static void show_acl(wire_attributes *file, const struct acl *acl)
{
    file->mode = (file->mode & ~(uint32_t)ACCESSPERMS) | acl_mode(acl, file);
}

int inode_set_acl(struct mds *mds, wire_attributes *file, const struct acl *acl, struct sid_names names)
{
    struct bytes blob = {0};

    bytes_append(&blob, acl, acl_size(acl));
    for (size_t i = 0; i < names.bytes / sizeof *names.items; i++) {
        if (sid_name_in_use(&names.items[i], acl, file))
            bytes_append(&blob, &names.items[i], sizeof *names.items);
    }
    show_acl(file, acl);
    int error = blob_replace(mds, tree_of(file), &file->acl, blob.data, blob.size);

    bytes_free(&blob);
    return error;
}

int inode_derive_acl(struct mds *mds, wire_attributes *file, const struct acl *acl,
                     const wire_attributes *from)
{
    struct bytes blob = {0};
    int error = blob_read(mds, tree_of(from), from->acl, &blob)
                    ? -EIO
                    : inode_set_acl(mds, file, acl, sid_names_in(blob.data, blob.size));

    bytes_free(&blob);
    return error;
}

void inode_follow_acl(struct mds *mds, wire_attributes *file)
{
    struct acl acl;

    if (!file->acl)
        return;
    if (inode_read_acl(mds, file, &acl))
        acl.count = 0;
    show_acl(file, &acl);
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

    if (error)
        return error;
    return (granted & rights) == rights ? 0 : -EACCES;
}
