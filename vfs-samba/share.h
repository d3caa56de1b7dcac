/* A share that a client has connected to, and what every operation needs: the session, the caller, errors.
 *
 * Samba believes that the share is a directory at its `path`. No such directory exists on the head: the path
 * is only a name for the share's root, and nothing outside it can be named.
 */
#pragma once

#include "samba.h"

#include "lernas.h"
#include "modules/nfs4_acls.h"
#include "spelling.h"

/* A directory, with its path from the share's root: "" or "/a/b". */
struct place {
    struct lernas_handle handle;
    char path[PATH_MAX];
};

/* The open that Samba is working on. */
struct opening {
    uint32_t denied; /* to others, in LERNAS_OPEN_* bits */
    bool exact_name; /* a new file may stand beside one whose name the core takes for the same */
    bool of_stream;
    bool reconnecting; /* it is a durable handle's, which had these locks */
    struct range_lock *locks;
    unsigned lock_count;
};

/* The last name that was found under a spelling which Windows takes for another name. */
struct respelling {
    uint64_t request;
    uint64_t inode;
    char typed[SHOWN_NAME_MAX + 1];
};

struct version {
    NTTIME time;
    struct lernas_handle root;
};

struct share {
    struct lernas *session; /* one for the process, whatever the number of its shares */
    connection_struct *connection;
    const char *label; /* of its client's locks, for an administrator */
    const char *note;  /* the path of the one that tells lernas-manager of its client, or NULL */
    struct lernas_handle root;
    struct version last_version;
    struct place working_directory;
    struct lernas_identity caller;
    struct opening opening;
    struct respelling respelled;
    struct smbacl4_vfs_params acl_settings;
    struct recent_descriptors *descriptors;
    bool sync_on_write;
    bool sync_on_close;
};

static inline struct share *share_of(const vfs_handle_struct *vfs)
{
    return vfs->data;
}

/* Whom Samba acts for at this moment. Valid until it changes user. */
const struct lernas_identity *share_caller(struct share *share);

/* Turns a result of liblernas into one of a system call: -1 and errno on failure. If lernasd has gone, these
 * end the process: the client must see a broken connection, not an error that it would pass on. */
int as_posix(int result);
ssize_t as_posix_size(ssize_t result);
NTSTATUS as_status(int result);
