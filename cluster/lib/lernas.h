/* liblernas: a lernas filesystem, from a process on one of its heads.
 *
 * Calls block, are safe from any thread, and return 0 (or a count) or a negative errno value. While the
 * metadata server moves, they wait. What one call has changed, every later call on every head sees.
 *
 *   -ESTALE    the handle names nothing, or nothing any more
 *   -ENOTCONN  lernasd has gone, and unstable writes with it; the session is of no more use. A server must
 *              not pass this on as an I/O error: it exits, and its clients send their work again.
 *   -EDQUOT    a quota has no room for it
 *
 * A call on the data of an offline file waits until that is back, and gives -EIO if the archive fails. For a
 * session that serves an NFS address it gives -EINPROGRESS after half a second, and is to be made again.
 *
 * For a privileged process, reading attributes, names and data that the head has cached takes no system call.
 * Any other is a guest. It does not see the cache, and acts as its own user whatever identity it gives. It
 * may call lernas_root, _lookup, _getattr, _create, _read, _append and the transactions; the rest give
 * -EPERM.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <time.h>

#define LERNAS_SOCKET "/run/lernas/lernasd.sock"
#define LERNAS_NAME_MAX 255
#define LERNAS_LINK_MAX 65000
#define LERNAS_SYMLINK_MAX 4095
#define LERNAS_GROUPS_MAX 1024
#define LERNAS_ACL_MAX 1024
#define LERNAS_XATTR_SIZE_MAX 65536   /* one value */
#define LERNAS_XATTR_TOTAL_MAX 131072 /* all names and values of one file */
#define LERNAS_IO_MAX (8 << 20)       /* a read or write up to this size is atomic; a longer one is split */
#define LERNAS_FILE_SIZE_MAX INT64_MAX

/* ---- Sessions ---- */

struct lernas;

/* `socket_path` NULL: $LERNAS_SOCKET, or else LERNAS_SOCKET. A session does not survive fork().
 * When a session ends, in any way, its open files are closed and its locks released. */
int lernas_connect(const char *socket_path, struct lernas **session);
void lernas_disconnect(struct lernas *session);

/* From now on, a signal that the calling thread handles ends a wait for a file that another
 * head has, or for the metadata server to grant it. The call then gives -EINTR, and has changed nothing. */
void lernas_allow_interrupts(struct lernas *session);

/* Turns readable (end of file) when lernasd has gone. Only poll it. */
int lernas_descriptor(const struct lernas *session);

/* ---- Handles and attributes ---- */

/* The same on every head, for ever. It has no padding: compare and store it as bytes. */
struct lernas_handle {
    uint64_t filesystem;
    uint64_t share; /* a share, or one of its snapshots */
    uint64_t inode; /* unique in that */
    uint64_t generation;
};

/* The share itself, whether the handle is of it or of one of its snapshots. A clone is another share. */
#define LERNAS_SHARE_OF(handle) ((handle)->share >> 32 << 32)

/* Whom a call acts for. A NULL identity, like uid 0, passes every permission check. */
struct lernas_identity {
    uint32_t uid;
    uint32_t gid;
    uint32_t group_count;
    const uint32_t *groups;
};

struct lernas_attributes {
    struct lernas_handle handle;
    uint32_t mode; /* type and permissions, as in stat */
    uint32_t links;
    uint32_t uid;
    uint32_t gid;
    uint32_t dos_attributes; /* FILE_ATTRIBUTE_* bits, stored for SMB; a new file has none */
    bool has_acl;
    bool has_streams; /* it has a directory for them, which may be empty */
    bool read_only;   /* in a snapshot, or the directory of them: a change gives -EROFS */
    bool offline;     /* its data is in the archive */
    uint64_t device;  /* of a special file, as makedev() makes it */
    uint64_t size;
    uint64_t bytes_used;
    uint64_t change;   /* grows with every change to the data or the attributes */
    uint64_t verifier; /* see struct lernas_creation */
    struct timespec accessed;
    struct timespec modified;
    struct timespec changed;
    struct timespec born;
};

enum {
    LERNAS_SET_MODE = 1 << 0,
    LERNAS_SET_UID = 1 << 1,
    LERNAS_SET_GID = 1 << 2,
    LERNAS_SET_SIZE = 1 << 3,
    LERNAS_SET_ACCESSED = 1 << 4,
    LERNAS_SET_MODIFIED = 1 << 5,
    LERNAS_SET_BORN = 1 << 6,
    LERNAS_SET_DOS_ATTRIBUTES = 1 << 7,
    LERNAS_SET_ACCESSED_NOW = 1 << 8,
    LERNAS_SET_MODIFIED_NOW = 1 << 9,
    LERNAS_SET_OPENED = 1 << 10, /* the caller has the file open for writing: the size needs no permission */
};

/* The root directory of a share. -ENOENT if the filesystem or the share is not there. */
int lernas_root(struct lernas *session, const char *filesystem, const char *share,
                struct lernas_handle *root);

int lernas_getattr(struct lernas *session, const struct lernas_handle *file,
                   struct lernas_attributes *attributes);

/* Sets the `fields` named from `values`. Here and below, a pointer to a result may be NULL. */
int lernas_setattr(struct lernas *session, const struct lernas_identity *who,
                   const struct lernas_handle *file, uint32_t fields, const struct lernas_attributes *values,
                   struct lernas_attributes *result);

/* Clears the set-id bits, as a user's write does. A server calls it before it punches, allocates or clones on
 * a user's behalf. */
int lernas_drop_privileges(struct lernas *session, const struct lernas_handle *file);

struct lernas_space {
    uint64_t bytes_total;
    uint64_t bytes_free;
    uint64_t files_total;
    uint64_t files_free;
};

/* Where a quota of the share, of `who`, or of a directory around the file leaves less than the filesystem
 * does, that is the answer. */
int lernas_statfs(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                  struct lernas_space *space);

/* ---- Permissions. Rights, entry flags and special ids are those of NFSv4 (RFC 8881, section 6). ---- */

enum {
    LERNAS_READ_DATA = 0x1,   /* of a directory: list it */
    LERNAS_WRITE_DATA = 0x2,  /* of a directory: add a file */
    LERNAS_APPEND_DATA = 0x4, /* of a directory: add a directory */
    LERNAS_READ_XATTRS = 0x8,
    LERNAS_WRITE_XATTRS = 0x10,
    LERNAS_EXECUTE = 0x20,
    LERNAS_DELETE_CHILD = 0x40,
    LERNAS_READ_ATTRIBUTES = 0x80,
    LERNAS_WRITE_ATTRIBUTES = 0x100,
    LERNAS_DELETE = 0x10000,
    LERNAS_READ_ACL = 0x20000,
    LERNAS_WRITE_ACL = 0x40000,
    LERNAS_WRITE_OWNER = 0x80000,
    LERNAS_SYNCHRONIZE = 0x100000,
};

enum { LERNAS_ACE_ALLOW, LERNAS_ACE_DENY };
enum { LERNAS_WHO_OWNER = 1, LERNAS_WHO_GROUP, LERNAS_WHO_EVERYONE };
enum {
    LERNAS_ACE_FILE_INHERIT = 0x1,
    LERNAS_ACE_DIRECTORY_INHERIT = 0x2,
    LERNAS_ACE_NO_PROPAGATE = 0x4,
    LERNAS_ACE_INHERIT_ONLY = 0x8,
    LERNAS_ACE_GROUP = 0x40, /* `id` is a gid */
    LERNAS_ACE_INHERITED = 0x80,
    LERNAS_ACE_SPECIAL = 0x100,      /* `id` is a LERNAS_WHO_* */
    LERNAS_ACE_AUDIT_SUCCESS = 0x10, /* this and the next: of an audit entry */
    LERNAS_ACE_AUDIT_FAILURE = 0x20,
    LERNAS_ACE_USER_TOO = 0x400, /* with _GROUP: the id is a uid as well */
    LERNAS_ACE_IMPLIED = 0x800,  /* with _INHERIT_ONLY: Windows is not shown that flag */
};

/* Ids for Windows' well-known SIDs, which mean the same here, over every protocol. In an entry they are
 * gids. */
#define LERNAS_ID_SYSTEM UINT32_C(0xf1000000)
#define LERNAS_ID_AUTHENTICATED (LERNAS_ID_SYSTEM + 1) /* this and the next: all but the user nobody */
#define LERNAS_ID_USERS (LERNAS_ID_SYSTEM + 2)
#define LERNAS_ID_GUESTS (LERNAS_ID_SYSTEM + 3)
#define LERNAS_ID_NETWORK (LERNAS_ID_SYSTEM + 4)
#define LERNAS_ID_ADMINISTRATORS (LERNAS_ID_SYSTEM + 5)
#define LERNAS_ID_BACKUP_OPERATORS (LERNAS_ID_SYSTEM + 6)
#define LERNAS_ID_OWNER_RIGHTS (LERNAS_ID_SYSTEM + 7)
/* From here up to those, ids are free to stand for SIDs that have none. */
#define LERNAS_ID_FOREIGN UINT32_C(0xf0000000)
/* Among the groups of an administrator or a backup operator, it gives every right, to back up or restore. */
#define LERNAS_ID_BACKUP_INTENT (LERNAS_ID_SYSTEM + 0x100)

struct lernas_ace {
    uint32_t type;
    uint32_t flags;
    uint32_t rights;
    uint32_t id;
};

struct lernas_acl {
    uint32_t control; /* a Windows security descriptor's control bits, stored for SMB */
    uint32_t count;
    struct lernas_ace entries[LERNAS_ACL_MAX];
};

/* Every right that `who` has on the file. */
int lernas_rights(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                  uint32_t *rights);

/* A file without an ACL answers with one that means what its mode means. Setting one sets the mode. */
int lernas_get_acl(struct lernas *session, const struct lernas_handle *file, struct lernas_acl *acl);
int lernas_set_acl(struct lernas *session, const struct lernas_identity *who,
                   const struct lernas_handle *file, const struct lernas_acl *acl);

/* Comes with LERNAS_ACE_INHERIT_ONLY: the entry gives nothing until a chmod opens its file again. */
enum { LERNAS_ACE_WITHHELD = 0x200 };

/* A chmod that makes a file private withholds its named entries. lernas_get_acl leaves them out, and
 * lernas_set_acl drops them. These two have them, for a caller that edits some entries and keeps the rest. */
int lernas_get_stored_acl(struct lernas *session, const struct lernas_handle *file, struct lernas_acl *acl);
int lernas_set_stored_acl(struct lernas *session, const struct lernas_identity *who,
                          const struct lernas_handle *file, const struct lernas_acl *acl);

/* The last is for a uid as the owner alone: in entries it stays itself. */
enum { LERNAS_SID_OF_UID, LERNAS_SID_OF_GID, LERNAS_SID_OF_OWNER };

/* The SID that an id stands for in one file, where it does not follow from the id. */
struct lernas_sid {
    uint32_t id;
    uint32_t kind;
    uint8_t sid[68]; /* in Windows' binary form, and then zeros */
};

/* In `control`: the one entry for everyone stands for a null DACL. */
enum { LERNAS_ACL_NULL = 1 << 17 };

/* With the file's uid and gid, a whole security descriptor. Its ACL also has the audit entries, whose types
 * are those of Windows, from 2 up. lernas_get_acl leaves them out, and lernas_set_acl keeps them and the
 * SIDs. */
struct lernas_security {
    struct lernas_acl acl;
    uint32_t sid_count;
    struct lernas_sid sids[LERNAS_ACL_MAX + 2];
};

/* The caller checks permissions. A SID is kept while an entry, the owner or the group has its id, so the
 * owner is set first. -EOPNOTSUPP for SIDs or audit entries while a head runs a release that does not know
 * them. */
int lernas_get_security(struct lernas *session, const struct lernas_handle *file,
                        struct lernas_security *security);
int lernas_set_security(struct lernas *session, const struct lernas_handle *file,
                        const struct lernas_security *security);

/* What lernasd's configuration says of somebody in a share. Every call that checks permissions heeds it. */
struct lernas_admission {
    uint32_t file_rights; /* the most that the share's gate leaves */
    uint32_t directory_rights;
    bool administrator;
    bool backup_operator;
    bool sees_only_readable; /* the share hides the rest */
};

/* It makes no system call. */
int lernas_admission(struct lernas *session, const struct lernas_identity *who,
                     const struct lernas_handle *file, struct lernas_admission *admission);

/* ---- Names. Every change is durable when its call returns. ---- */

enum {
    LERNAS_ANY_CASE = 1 << 0,   /* create, link, rename: a name that differs only in case is -EEXIST */
    LERNAS_NO_REPLACE = 1 << 1, /* rename */
    LERNAS_DIRECTORY = 1 << 2,  /* remove: it must be a directory; without this it must not be */
    LERNAS_PERMITTED = 1 << 3,  /* remove, rename: `who` is only recorded, for undelete, and not checked */
};

/* Knows "." and "..". A share's root is its own parent. */
int lernas_lookup(struct lernas *session, const struct lernas_identity *who,
                  const struct lernas_handle *directory, const char *name, struct lernas_attributes *found);

/* Finds a name in any letter case and Unicode form, an exact match first, and gives it as it is stored. */
int lernas_lookup_any_case(struct lernas *session, const struct lernas_identity *who,
                           const struct lernas_handle *directory, const char *name,
                           char stored_name[LERNAS_NAME_MAX + 1], struct lernas_attributes *found);

/* With a new regular file's mode: the creator will set the one that it wants next, as after an exclusive
 * create of NFSv3. That mode then decides whether the file inherits an ACL, or is private. */
enum { LERNAS_MODE_FOLLOWS = 1 << 16 };

struct lernas_creation {
    uint32_t mode; /* type and permissions; any type */
    uint32_t flags;
    uint32_t dos_attributes;
    uint64_t device;
    uint64_t verifier;  /* stored, so that an NFS server can recognise a repeated exclusive create */
    const char *target; /* of a symbolic link */
};

/* Always exclusive: -EEXIST if the name is taken. The new file belongs to `who`. */
int lernas_create(struct lernas *session, const struct lernas_identity *who,
                  const struct lernas_handle *directory, const char *name,
                  const struct lernas_creation *creation, struct lernas_attributes *created);
int lernas_link(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                const struct lernas_handle *directory, const char *name, uint32_t flags);
int lernas_remove(struct lernas *session, const struct lernas_identity *who,
                  const struct lernas_handle *directory, const char *name, uint32_t flags);
int lernas_rename(struct lernas *session, const struct lernas_identity *who,
                  const struct lernas_handle *from_directory, const char *from_name,
                  const struct lernas_handle *to_directory, const char *to_name, uint32_t flags);

/* Returns the target's length. `target` ends with a NUL. */
int lernas_readlink(struct lernas *session, const struct lernas_handle *link,
                    char target[LERNAS_SYMLINK_MAX + 1]);

struct lernas_entry {
    uint64_t cookie; /* resumes after this entry, on any head; at least 3 and under 2^63 */
    char name[LERNAS_NAME_MAX + 1];
    struct lernas_attributes attributes;
};

/* Lists up to `capacity` entries after `cookie` (0: from the start), without "." and "..". Returns how many,
 * which is 0 only at the end. `end` tells that none follow. An entry that stays is listed exactly once. */
int lernas_list(struct lernas *session, const struct lernas_identity *who,
                const struct lernas_handle *directory, uint64_t cookie, struct lernas_entry *entries,
                unsigned capacity, bool *end);

/* The same for a server that has checked the right to list. If the share hides what is unreadable, it leaves
 * out what `who` may not read. */
int lernas_list_visible(struct lernas *session, const struct lernas_identity *who,
                        const struct lernas_handle *directory, uint64_t cookie, struct lernas_entry *entries,
                        unsigned capacity, bool *end);

/* Finds the directory `name` in any letter case, or else makes it: private, and belonging to `who`. */
int lernas_home(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *homes,
                const char *name, struct lernas_handle *home);

/* The directory that holds a file's named streams, as ordinary files. No name leads to it, and it goes with
 * its file. The caller checks permissions, on that file. -ENOENT if there is none, unless `create`. */
int lernas_streams(struct lernas *session, const struct lernas_handle *file, bool create,
                   struct lernas_handle *directory);

/* ---- Extended attributes, with the conventions of getxattr(2): size 0 asks for the length. ---- */

ssize_t lernas_get_xattr(struct lernas *session, const struct lernas_identity *who,
                         const struct lernas_handle *file, const char *name, void *value, size_t size);
ssize_t lernas_list_xattrs(struct lernas *session, const struct lernas_identity *who,
                           const struct lernas_handle *file, char *names, size_t size);
/* `flags`: 0, XATTR_CREATE or XATTR_REPLACE. */
int lernas_set_xattr(struct lernas *session, const struct lernas_identity *who,
                     const struct lernas_handle *file, const char *name, const void *value, size_t size,
                     int flags);
int lernas_remove_xattr(struct lernas *session, const struct lernas_identity *who,
                        const struct lernas_handle *file, const char *name);

/* ---- Data. These need no open file, and check no permission: lernas_open and lernas_rights do. ---- */

enum {
    LERNAS_WRITE_STABLE = 1 << 0,       /* durable when the call returns */
    LERNAS_WRITE_APPEND = 1 << 1,       /* at the end of the file, whatever the offset */
    LERNAS_WRITE_UNPRIVILEGED = 1 << 2, /* the writer is not root: clears the set-id bits */
};

/* Short only at the end of the file. */
ssize_t lernas_read(struct lernas *session, const struct lernas_handle *file, uint64_t offset, void *data,
                    size_t size);
/* The same if the head has it cached, with no system call. Else -EAGAIN. */
ssize_t lernas_read_cached(struct lernas *session, const struct lernas_handle *file, uint64_t offset,
                           void *data, size_t size);
ssize_t lernas_write(struct lernas *session, const struct lernas_handle *file, uint64_t offset,
                     const void *data, size_t size, uint32_t flags);

/* Makes durable all that was written to the file through this head. */
int lernas_sync(struct lernas *session, const struct lernas_handle *file);

/* `whence` is SEEK_DATA or SEEK_HOLE. -ENXIO as in lseek(2). */
int lernas_seek(struct lernas *session, const struct lernas_handle *file, uint64_t offset, int whence,
                uint64_t *found);

/* Makes a range read as zeros and frees its blocks. The size stays. */
int lernas_punch(struct lernas *session, const struct lernas_handle *file, uint64_t offset, uint64_t length);

/* Extends the file to cover a range, or answers -ENOSPC or -EDQUOT if what the range lacks is not free now.
 * No blocks are set aside: every write goes to fresh ones. */
int lernas_allocate(struct lernas *session, const struct lernas_handle *file, uint64_t offset,
                    uint64_t length);

/* Makes a range of one file a copy of another's, within a filesystem, or else -EXDEV. It shares the blocks
 * where the offsets are equally far into a block of 4 KiB, and copies otherwise. It is stable when it
 * returns, and short only at the end of `from`. The ranges may not overlap. */
ssize_t lernas_clone_range(struct lernas *session, const struct lernas_handle *from, uint64_t from_offset,
                           const struct lernas_handle *to, uint64_t to_offset, uint64_t length);

/* ---- Atomic appends and transactions. They check permissions, and no locks. Both are stable when they
 * return. ---- */

#define LERNAS_RECORD_MAX (512 << 10)
#define LERNAS_TRANSACTION_FILES 64
#define LERNAS_TRANSACTION_BLOCKS 256 /* of 4 KiB, that it reads or writes any of */
#define LERNAS_TRANSACTION_CALLS 512

/* Adds a record to the end of a file, whole and exactly once, whoever else appends and whichever server
 * fails. Only after -ENOTCONN is it unknown whether the record is there. */
int lernas_append(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                  const void *record, size_t size, uint64_t *offset);

/* Reads and writes of files in one filesystem that take effect together or not at all. It holds no lock
 * before its commit, and the metadata server holds those; so a program that dies leaves nothing behind. For
 * one thread. */
struct lernas_transaction;

int lernas_begin(struct lernas *session, const struct lernas_identity *who,
                 struct lernas_transaction **transaction);
/* It sees the transaction's own writes. Two reads may be from different moments; the commit then fails. */
ssize_t lernas_transaction_read(struct lernas_transaction *transaction, const struct lernas_handle *file,
                                uint64_t offset, void *data, size_t size);
int lernas_transaction_write(struct lernas_transaction *transaction, const struct lernas_handle *file,
                             uint64_t offset, const void *data, size_t size);
/* Both end the transaction. -EAGAIN if what it has read has changed, and nothing was written: begin again.
 * -E2BIG past one of the limits. After a write that failed, the commit gives that error. */
int lernas_commit(struct lernas_transaction *transaction);
void lernas_abort(struct lernas_transaction *transaction);

/* ---- Open files and locks ---- */

enum { LERNAS_OPEN_READ = 1 << 0, LERNAS_OPEN_WRITE = 1 << 1 };

/* Checks `access` (0 checks nothing), then keeps the file's contents until the matching close, even if its
 * last name goes. Opens are counted for each session. */
int lernas_open(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                uint32_t access);
int lernas_close(struct lernas *session, const struct lernas_handle *file);

enum lernas_lock_kind {
    LERNAS_UNLOCK,
    LERNAS_LOCK_SHARED,
    LERNAS_LOCK_EXCLUSIVE,
};

enum {
    LERNAS_LOCK_TEST = 1 << 0,    /* only tell whether it would be granted */
    LERNAS_LOCK_RECLAIM = 1 << 1, /* an NFS client held it before its address moved */
    /* It binds reads and writes too, as on Windows. The servers see to that, by giving this flag with
     * LERNAS_LOCK_TEST: then only mandatory locks conflict, and a file that has none costs no system call. */
    LERNAS_LOCK_MANDATORY = 1 << 2,
};

/* Byte-range locks follow POSIX: one owner's locks merge, split and replace each other. */
struct lernas_lock {
    uint64_t owner; /* any number; owners in different sessions are different */
    uint64_t offset;
    uint64_t length; /* 0: to the end, however far */
    enum lernas_lock_kind kind;
    const char *label; /* whose it is, for an administrator; NULL keeps the owner's. Cut at 63 bytes. */
};

/* Never waits for a conflicting lock: -EAGAIN, with that lock's range in `conflict`. */
int lernas_lock(struct lernas *session, const struct lernas_handle *file, const struct lernas_lock *lock,
                uint32_t flags, struct lernas_lock *conflict);

/* Sets what `owner` does with a file and what it denies to others, both in LERNAS_OPEN_* bits; 0 and 0 ends
 * it. -EBUSY if another owner's share mode forbids it. Takes the flags of lernas_lock. */
int lernas_share_mode(struct lernas *session, const struct lernas_handle *file, uint64_t owner,
                      const char *label, uint32_t access, uint32_t deny, uint32_t flags);

/* ---- SMB servers. Samba settles locks, leases and change notifications among its own clients, on every
 * head. So SMB sessions never refuse, wait for or hear of each other here; these calls are about all other
 * sessions. ----
 */

/* Says that this is such a session. It comes before any other call. */
int lernas_serve_smb(struct lernas *session);

/* Further flags of lernas_lock and lernas_share_mode, for persistent handles. Such a handle's `owner` is the
 * same in every session, and unique in the cluster. If its session ends, or it is detached, other sessions
 * are told to wait (-EAGAIN) for whatever might conflict with it, for two minutes. Meanwhile any SMB session
 * may take it up with LERNAS_LOCK_RECLAIM: first its locks, and then its share mode. -ENOLCK: too late.
 * A share mode of 0 and 0 ends its locks too. -EOPNOTSUPP while a head runs a release without these. */
enum {
    LERNAS_LOCK_PERSISTENT = 1 << 4,
    LERNAS_LOCK_CACHES = 1 << 5, /* with its share mode: its client may get a read lease, and never more */
    LERNAS_LOCK_DETACH = 1 << 6, /* with a share mode of 0 and 0: its client will come back */
};

enum lernas_lease { LERNAS_LEASE_NONE, LERNAS_LEASE_READ, LERNAS_LEASE_WRITE };

/* Sets what the session's clients may cache of a file that it has open. Returns the lease that it now has,
 * which may be less than it wants. The last close ends it.
 *
 * Another session that reads the file or its attributes, or locks it, first has a write lease lowered to a
 * read lease. One that changes its data, takes a name of it away, or is refused by a share mode, has any
 * lease ended. It waits for this call, for up to 40 s after the event. An SMB session on another head causes
 * the same events when it takes the file from this head, but does not wait. */
int lernas_lease(struct lernas *session, const struct lernas_handle *file, enum lernas_lease wanted);

/* lernas_open with no check, a mandatory lernas_share_mode, and lernas_lease unless `wanted` is none, in one
 * call. Returns the lease. */
int lernas_open_smb(struct lernas *session, const struct lernas_handle *file, uint64_t owner,
                    const char *label, uint32_t access, uint32_t deny, enum lernas_lease wanted);
/* lernas_create and lernas_open_smb, with one message to the metadata server. Returns the lease. */
int lernas_create_smb(struct lernas *session, const struct lernas_identity *who,
                      const struct lernas_handle *directory, const char *name,
                      const struct lernas_creation *creation, uint64_t owner, const char *label,
                      uint32_t access, uint32_t deny, enum lernas_lease wanted,
                      struct lernas_attributes *created);
/* Ends the owner's share mode, without waiting for the metadata server, and closes. */
int lernas_close_smb(struct lernas *session, const struct lernas_handle *file, uint64_t owner);

enum lernas_watch { LERNAS_WATCH_NONE, LERNAS_WATCH_CHILDREN, LERNAS_WATCH_SUBTREE };

/* Asks for an event at each change in a directory. A write is told of once it is stable, within about 2 s. */
int lernas_watch(struct lernas *session, const struct lernas_handle *directory, enum lernas_watch scope);

/* ---- Long names: SMB's 255 characters of UTF-8, where they take more than LERNAS_NAME_MAX bytes. A
 * directory holds a short form of such a name, which is all that the calls above know. Those below take a
 * name of either length. ---- */

#define LERNAS_LONG_NAME_CHARACTERS 255
#define LERNAS_LONG_NAME_MAX 1023

/* What a directory holds for `name`, and lernas_remove takes: the name itself, unless it is long. */
int lernas_short_name(const char *name, char short_name[LERNAS_NAME_MAX + 1]);

/* The reverse, for an entry that names `file`. A file that was copied without its long name has no other. */
int lernas_long_name(struct lernas *session, const struct lernas_handle *file, const char *short_name,
                     char name[LERNAS_LONG_NAME_MAX + 1]);

/* The same for each name of a path below `directory`, such as an event's. -ENOENT if one has gone, and this
 * process has not lately seen it; -ERANGE if `size` is too small. */
int lernas_long_path(struct lernas *session, const struct lernas_handle *directory, const char *short_path,
                     char *path, size_t size);

/* As lernas_lookup_any_case. A file that lacks the long name by which it is found gets it back. */
int lernas_lookup_long(struct lernas *session, const struct lernas_identity *who,
                       const struct lernas_handle *directory, const char *name,
                       char stored_name[LERNAS_LONG_NAME_MAX + 1], struct lernas_attributes *found);

/* As the calls without "_long". A file's long names count among its extended attributes: -ENOSPC. */
int lernas_create_long(struct lernas *session, const struct lernas_identity *who,
                       const struct lernas_handle *directory, const char *name,
                       const struct lernas_creation *creation, struct lernas_attributes *created);
int lernas_create_smb_long(struct lernas *session, const struct lernas_identity *who,
                           const struct lernas_handle *directory, const char *name,
                           const struct lernas_creation *creation, uint64_t owner, const char *label,
                           uint32_t access, uint32_t deny, enum lernas_lease wanted,
                           struct lernas_attributes *created);
int lernas_link_long(struct lernas *session, const struct lernas_identity *who,
                     const struct lernas_handle *file, const struct lernas_handle *directory,
                     const char *name, uint32_t flags);
int lernas_rename_long(struct lernas *session, const struct lernas_identity *who,
                       const struct lernas_handle *from_directory, const char *from_name,
                       const struct lernas_handle *to_directory, const char *to_name, uint32_t flags);

/* ---- Events. Only one thread at a time may use these. ---- */

enum lernas_event_kind {
    LERNAS_EVENT_LEASE,       /* lower the lease on `file` to `lease` */
    LERNAS_EVENT_CHANGE,      /* `action` has happened to `path`, below the watched directory `file` */
    LERNAS_EVENT_OVERFLOW,    /* changes in any watched directory may have been missed */
    LERNAS_EVENT_LOCK_BROKEN, /* an administrator has ended all that `owner` held on `file` */
    LERNAS_EVENT_DELEGATION, /* have the delegation that `owner` has of `file` returned; it may be repeated */
};

enum lernas_action {
    LERNAS_ADDED = 1,
    LERNAS_REMOVED,
    LERNAS_WRITTEN,
    LERNAS_RENAMED_FROM, /* within a directory; a move is a removal and an addition */
    LERNAS_RENAMED_TO,
    LERNAS_ATTRIBUTES_SET,
    LERNAS_PERMISSIONS_SET,
};

struct lernas_event {
    enum lernas_event_kind kind;
    struct lernas_handle file;
    enum lernas_lease lease;
    uint64_t owner;
    enum lernas_action action;
    bool directory;
    char path[4096];
};

/* A descriptor that turns readable when there are events, or lernasd has gone. Only poll it. */
int lernas_events(struct lernas *session);
/* Never waits: -EAGAIN when there is none. Call it until then, before polling again. */
int lernas_next_event(struct lernas *session, struct lernas_event *event);

/* ---- NFS state, which belongs to a service address and outlives the session that took it ---- */

/* Says that this session now serves `address`. Its locks and denials will pin their files: should it end,
 * conflicting requests are refused until the address's next session has ended its reclaim. Returns the
 * number of files that earlier sessions left pinned, in all filesystems. With none, no grace period is
 * needed. */
int lernas_serve_address(struct lernas *session, const char *address);

/* The grace period is over: what was not reclaimed is given up. */
int lernas_end_reclaim(struct lernas *session);

/* Gives `owner` a read delegation, which lernas_share_mode with 0 and 0 ends.
 *
 * Until then nobody changes the file, its attributes or its names, opens it for writing, denies reading or
 * locks it exclusively. Whoever tries causes an event, and waits; after 90 s the delegation is broken. A
 * session that serves an address is given -EAGAIN for such an open or lock. A delegation pins its file, but
 * cannot be reclaimed. -EBUSY or -EAGAIN: the file is in other use, or has lately been. */
int lernas_delegate(struct lernas *session, const struct lernas_handle *file, uint64_t owner,
                    const char *label);

/* Names a request of a server's client, so that the server's successor can tell whether it was done. */
struct lernas_receipt {
    uint64_t client;  /* a hash of who has sent it; not 0 */
    uint64_t change;  /* a hash of what it asks for */
    uint32_t request; /* the number that the client gave it */
};

/* Until it is called with NULL, each create, link, removal and rename by this thread stores that receipt with
 * its change. The latest 64 of each client are kept for ten minutes. Format 1 keeps none. */
void lernas_set_receipt(const struct lernas_receipt *receipt);

/* Gives the `request` of each receipt that other sessions have stored for that client and change in the
 * filesystem of `file`. Returns how many; free `*requests`. */
int lernas_find_receipts(struct lernas *session, const struct lernas_handle *file, uint64_t client,
                         uint64_t change, uint32_t **requests);

/* ---- The file audit. In a share that has it, the calls above leave entries by themselves. ---- */

struct lernas_origin {
    uint32_t uid;
    char client[48]; /* an address; empty for a program on the head */
};

/* For a server: `tell` says for whom the calling thread acts at that moment, or returns false to leave a read
 * or a write out of the audit. Without it, a session acts for a call's `who`, or else for its own user. */
void lernas_set_origin(struct lernas *session, bool (*tell)(struct lernas_origin *origin));

/* For a server that has itself refused somebody a file, or unless `name` is NULL that name in it. */
void lernas_note_refusal(struct lernas *session, const struct lernas_handle *file, const char *name);

/* ---- Transfers between clusters, for lernas-manager. Places and batches are its own affair. ---- */

/* The batch from `place` on of what the snapshot `goal` has otherwise than `base`. Returns its size; free
 * it. */
ssize_t lernas_make_batch(struct lernas *session, const struct lernas_handle *goal, uint64_t base,
                          const uint64_t place[3], bool lingers, void **batch);
int lernas_take_batch(struct lernas *session, const struct lernas_handle *staging, uint32_t phases,
                      const void *batch, size_t size);

/* ---- Administration. On failure `reason` holds a sentence for the administrator. ---- */

#define LERNAS_REASON_MAX 512

struct lernas_volume_plan {
    const char *name;
    const char *const *disks; /* paths of block devices or files */
    unsigned disk_count;
    unsigned copies;   /* of file data: 1 stripes, 2 or 3 is a stripe of mirrors */
    bool force;        /* overwrite disks that hold something */
    bool concatenated; /* with one copy: fill one disk after another, and do not stripe */
    /* NULL, or for each disk its failure domain: a name that it shares with those that fail with it. */
    const char *const *domains;
};

/* Labels the disks and makes an empty filesystem on them. It is served once lernasd's configuration lists
 * the id that this returns in `filesystem`. */
int lernas_volume_create(struct lernas *session, const struct lernas_volume_plan *plan, uint64_t *filesystem,
                         char reason[LERNAS_REASON_MAX]);
/* The same with parity: the layout K+M has K `data_columns`, and M + 1 `copies`. 0 columns are no parity. */
int lernas_volume_create_coded(struct lernas *session, const struct lernas_volume_plan *plan,
                               unsigned data_columns, uint64_t *filesystem, char reason[LERNAS_REASON_MAX]);

/* Makes lernasd read its configuration file again. */
int lernas_reload(struct lernas *session, char reason[LERNAS_REASON_MAX]);

/* What this head's lernasd knows, as JSON (docs/programming/daemon.md). It never waits for the cluster.
 * Free `json`. */
int lernas_status(struct lernas *session, char **json);

/* Hands the metadata server's role to the head with that id, and returns when it serves there. */
int lernas_relocate(struct lernas *session, const char *filesystem, uint32_t head,
                    char reason[LERNAS_REASON_MAX]);

/* Says that a head's incarnations up to `life` have been fenced for certain, and can never write again. This
 * ends the quarantine of their space, in every filesystem. -EBUSY while one of them still has a session. */
int lernas_fenced(struct lernas *session, uint32_t head, uint64_t life);

/* Checks every structure and count, online. Returns the number of faults; `report` has a line for each of
 * the first ones, then a summary. Free it. */
int lernas_check(struct lernas *session, const char *filesystem, char **report);

/* Has the filesystem's metadata server carry out an admin request of docs/programming/requests.md. Free
 * `answer`. */
int lernas_manage(struct lernas *session, const char *filesystem, const char *request, char **answer,
                  char reason[LERNAS_REASON_MAX]);

/* A share's root directory belongs to root and has `mode`. Deleting returns at once; space follows. */
int lernas_share_create(struct lernas *session, const char *filesystem, const char *share, uint32_t mode);
int lernas_share_delete(struct lernas *session, const char *filesystem, const char *share);
