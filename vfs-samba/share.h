/* A share that a client has connected to, and what every operation needs: the session, the caller, errors.
 *
 * Samba believes that the share is a directory at its `path`. No such directory exists on the head: the path
 * is only a name for the share's root, and nothing outside it can be named.
 */
#pragma once

#include "samba.h"

#include "lernas.h"
#include "shm/activity.h"
#include "spelling.h"

/* The create or reconnect in progress. create_file and durable_reconnect set it for the operations that
 * Samba calls on the way. */
struct create_state {
    uint32_t denied; /* to others, in LERNAS_OPEN_* bits */
    bool caches;     /* it asks for a lease */
    bool exact_name; /* create it even beside a name that the core takes for the same */
    bool of_stream;
    bool overwrites;
    bool backs_up;     /* with a privilege that no ACL binds */
    bool reconnecting; /* it is a durable handle's, which had these locks */
    struct range_lock *locks;
    unsigned lock_count;
    uint64_t change; /* of a persistent handle's file, when it was put aside; 0 if its smbd died */
};

struct share {
    struct lernas *session; /* one for the process, whatever the number of its shares */
    connection_struct *connection;
    const char *label;         /* of its client's locks, for an administrator */
    const char *note;          /* the path of its client note (client_notes.h), or NULL */
    struct lernas_handle top;  /* of the share's tree */
    struct lernas_handle root; /* what the client has connected to: that, or its home */
    struct activity *activity; /* NULL if its work is not counted */
    struct activity_origin origin;
    struct lernas_origin audited_as;
    struct lernas_identity caller;
    uint32_t groups_with_intent[LERNAS_GROUPS_MAX];
    struct create_state create;
    bool is_anothers_home;
    bool sync_on_write;
    bool sync_on_close;
    /* Each of these is private to the module that defines it. */
    struct gate_state {
        uint32_t by_samba; /* the rights that Samba allows in this share */
        uint32_t left;     /* of those, by the gate */
    } gate;
    struct path_state *paths;
    struct descriptor_cache *descriptors;
    struct snapshot *last_snapshot;
};

/* For whom this thread last began an operation. One connection can carry several users' sessions. */
extern _Thread_local struct lernas_origin acting_for;

static inline struct share *share_of(const vfs_handle_struct *vfs)
{
    struct share *share = vfs->data;

    if (share)
        acting_for = share->audited_as;
    return share;
}

/* Whom Samba acts for at this moment. Valid until it changes user. */
const struct lernas_identity *share_caller(struct share *share);
/* The same, for what is done through a handle that may have been opened to back up or restore. */
const struct lernas_identity *share_caller_intending(struct share *share, bool backs_up);

/* Ends the process, and with it the client's connection. */
_Noreturn void exit_without_lernasd(void);

/* Turns a result of liblernas into one of a system call: -1 and errno on failure. If lernasd has gone, these
 * end the process: the client must see a broken connection, not an error that it would pass on. */
int as_posix(int result);
ssize_t as_posix_size(ssize_t result);
NTSTATUS as_status(int result);
