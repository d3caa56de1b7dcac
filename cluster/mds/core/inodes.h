/* Inodes: reading, claiming and saving them, and the rights to them. All calls are made within a transaction.
 */
#pragma once

#include "acl/sids.h"
#include "mds/core/request.h"

static inline struct tree_id tree_of(const wire_attributes *file)
{
    return (struct tree_id){file->handle.share};
}

static inline struct key orphan_key(uint64_t inode)
{
    return (struct key){0, KIND_ORPHAN, inode};
}

void inode_from_record(const struct mds *mds, uint64_t share, uint64_t inode,
                       const struct inode_record *record, wire_attributes *file);
void inode_to_record(const wire_attributes *file, struct inode_record *record);

/* Only reads: it claims nothing. -ENOENT if there is no such inode. */
int inode_read(struct mds *mds, uint64_t share, uint64_t inode, wire_attributes *file);
/* Also keeps the usage of its owner, its group, its share and its directory quotas. */
int inode_save(struct mds *mds, const wire_attributes *file);
/* Claims a file that has been read, and adds what its share and its locks say of it. */
int inode_claim(struct request *request, const wire_attributes *read, uint32_t bits, wire_attributes **file);

/* Claims the file behind a handle, or -ESTALE. With no `bits`, the claim grants nothing. */
int inode_open(struct request *request, const wire_handle *handle, uint32_t bits, wire_attributes **file);

/* The same for an inode that another one names, and that therefore must be there. */
int inode_follow(struct request *request, const wire_attributes *from, uint64_t inode, uint32_t bits,
                 wire_attributes **file);

/* The three steps of making an inode. The first fails when the filesystem is full. The new file is the
 * caller's, and becomes the request's subject. */
int inode_number(struct mds *mds, uint64_t *number);
wire_attributes inode_blank(const struct request *request, uint64_t share, uint64_t number, uint32_t mode);
int inode_claim_new(struct request *request, const wire_attributes *blank, wire_attributes **file);
/* For a file that comes with its number: later ones get higher numbers. */
int inode_number_past(struct mds *mds, uint64_t taken);
/* Puts a file that has no name left among those that the reaper frees once nobody holds them. */
int inode_orphan(struct mds *mds, const wire_attributes *file);
/* Deletes the inode item of a file that has no other items left. */
int inode_delete(struct mds *mds, const wire_attributes *file);

/* Moves the change counter and the change time on, and saves. */
int inode_touch(struct request *request, wire_attributes *file);

int inode_rights(struct request *request, const wire_attributes *file, uint32_t *rights);

/* -EACCES unless the caller has all of `rights`. */
int inode_require(struct request *request, const wire_attributes *file, uint32_t rights);
int inode_read_acl(struct mds *mds, const wire_attributes *file, struct acl *acl);
/* Both set the permission bits from the ACL. One that cannot be read gives none. */
int inode_set_acl(struct mds *mds, wire_attributes *file, const struct acl *acl, struct sid_names names);
/* The same, for one that was made from the ACL that `inode_read_acl` has given for `from`. */
int inode_derive_acl(struct mds *mds, wire_attributes *file, const struct acl *acl,
                     const wire_attributes *from);
void inode_follow_acl(struct mds *mds, wire_attributes *file);
