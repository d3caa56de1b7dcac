#include "share.h"

#include <pwd.h>

#include "auth.h"

#include "acl.h"
#include "client_notes.h"
#include "compat.h"
#include "events.h"
#include "operations.h"
#include "paths.h"
#include "snapshots.h"

enum {
    BLOCK_BYTES = 4096,
    BEST_TRANSFER_BYTES = 1 << 20,
    CAPABILITIES = FILE_CASE_SENSITIVE_SEARCH | FILE_CASE_PRESERVED_NAMES | FILE_SUPPORTS_SPARSE_FILES |
                   FILE_NAMED_STREAMS | FILE_SUPPORTS_BLOCK_REFCOUNTING,
};

const struct lernas_identity *share_caller(struct share *share)
{
    const struct security_unix_token *token = get_current_utok(share->connection);

    share->caller = (struct lernas_identity){
        .uid = token->uid, .gid = token->gid, .group_count = token->ngroups, .groups = token->groups};
    return &share->caller;
}

/* Samba reports every errno that it does not know as a lack of permission. So these become ones that it
 * maps to the right status. */
static int known_to_samba(int error)
{
    switch (error) {
    case ESTALE:
        return ENOENT;
    case EBUSY:
        return ETXTBSY; /* a sharing violation */
    case EILSEQ:
        return ENAMETOOLONG; /* an invalid name */
    default:
        return error;
    }
}

/* An orderly exit would close files, which needs lernasd. Samba's parent process cleans up after us. */
void exit_without_lernasd(void)
{
    DBG_ERR("lernasd has gone; dropping the client\n");
    _exit(EXIT_FAILURE);
}

ssize_t as_posix_size(ssize_t result)
{
    if (result >= 0)
        return result;
    if (result == -ENOTCONN)
        exit_without_lernasd();
    errno = known_to_samba((int)-result);
    return -1;
}

int as_posix(int result)
{
    return (int)as_posix_size(result);
}

NTSTATUS as_status(int result)
{
    return as_posix(result) < 0 ? map_nt_error_from_unix(errno) : NT_STATUS_OK;
}

/* It lasts as long as the process, which serves one client. */
static int process_session(struct smbd_server_connection *server, const char *socket_path,
                           struct lernas **session)
{
    static struct lernas *shared;
    static pid_t connected_by;

    if (connected_by != getpid()) {
        become_root();
        int result = lernas_connect(socket_path, &shared);
        if (result == 0)
            result = lernas_serve_smb(shared);
        if (result == 0)
            result = events_start(server, shared);
        unbecome_root();
        if (result < 0)
            return result;
        connected_by = getpid();
    }
    *session = shared;
    return 0;
}

static void leave_note(struct share *share, const char *name, const char *user)
{
    const struct smbd_server_connection *server = share->connection->sconn;
    char path[PATH_MAX];

    if (!compat_has_client(server))
        return;
    struct client_note note = {.address = compat_server_address(server, share),
                               .protocol = "smb",
                               .client = compat_client_address(server, share),
                               .process = getpid(),
                               .number = (uintptr_t)share,
                               .share = name,
                               .user = user};
    become_root();
    /* The client may have come to the head's own address. */
    mkdir(CLIENT_NOTES_DIRECTORY, 0700);
    if (note.address)
        mkdir(talloc_asprintf(share, CLIENT_NOTES_DIRECTORY "/%s", note.address), 0700);
    if (note.address && note.client && client_note_leave(&note, path) == 0)
        share->note = talloc_strdup(share, path);
    unbecome_root();
}

static void disconnect_share(vfs_handle_struct *vfs)
{
    const struct share *share = share_of(vfs);

    if (!share || !share->note)
        return;
    become_root();
    unlink(share->note);
    unbecome_root();
}

/* lernas-manager ends a removed user's sessions by their client notes. A session with no share has left
 * none, so it is refused here. */
static bool user_is_gone(const connection_struct *connection)
{
    const struct auth_session_info *session = connection->session_info;

    return session && compat_has_client(connection->sconn) && !getpwuid(session->unix_token->uid);
}

/* IPC$ has no files, but clients ask it for the addresses. Nothing more of it passes through here. */
static int connect_ipc(vfs_handle_struct *vfs, const char *service, const char *user)
{
    int result = SMB_VFS_NEXT_CONNECT(vfs, service, user);

    compat_remove_module(vfs);
    return result;
}

/* The path is /shares/FILESYSTEM/SHARE. */
static const char *filesystem_in_path(vfs_handle_struct *vfs)
{
    char **names = str_list_make(vfs, vfs->conn->connectpath, "/");

    return names && str_list_length((const char **)names) == 3 ? names[1] : "main";
}

static int connect_share(vfs_handle_struct *vfs, const char *service, const char *user)
{
    if (!compat_fits_this_samba(vfs->conn)) {
        DBG_ERR("the module \"lernas\" was built for another Samba; build it again\n");
        return as_posix(-ENOEXEC);
    }
    compat_offer_only_this_address(vfs->conn->sconn);
    if (IS_IPC(vfs->conn))
        return connect_ipc(vfs, service, user);
    if (user_is_gone(vfs->conn))
        return as_posix(-EACCES);
    int number = SNUM(vfs->conn);
    const char *filesystem = lp_parm_const_string(number, "lernas", "filesystem", filesystem_in_path(vfs));
    const char *name = lp_parm_const_string(number, "lernas", "share", lp_const_servicename(number));
    struct share *share = talloc_zero(vfs, struct share);

    if (!share ||
        !(share->label = talloc_asprintf(share, "smb %s %s", compat_client_name(vfs->conn->sconn), user)))
        return as_posix(-ENOMEM);
    share->connection = vfs->conn;
    if (as_posix(acl_connect(share)) < 0)
        return -1;
    int result = process_session(vfs->conn->sconn, lp_parm_const_string(number, "lernas", "socket", NULL),
                                 &share->session);
    if (result < 0) {
        DBG_ERR("share \"%s\": cannot reach lernasd: %s\n", service, strerror(-result));
        return as_posix(result);
    }
    result = lernas_root(share->session, filesystem, name, &share->root);
    if (result < 0) {
        DBG_ERR("share \"%s\" of filesystem \"%s\": %s\n", name, filesystem, strerror(-result));
        return as_posix(result);
    }
    if (as_posix(paths_connect(share)) < 0 || as_posix(snapshots_connect(share)) < 0)
        return -1;
    share->sync_on_write = lp_parm_bool(number, "lernas", "sync on write", true);
    share->sync_on_close = lp_parm_bool(number, "lernas", "sync on close", true);
    vfs->data = share;
    compat_share_has_no_descriptors(vfs->conn);
    leave_note(share, name, user);
    return 0;
}

static uint64_t disk_free(vfs_handle_struct *vfs, const struct smb_filename *name, uint64_t *block_bytes,
                          uint64_t *blocks_free, uint64_t *blocks_total)
{
    struct share *share = share_of(vfs);
    struct lernas_space space;

    (void)name;
    if (as_posix(lernas_statfs(share->session, share_caller(share), &share->root, &space)) < 0)
        return UINT64_MAX;
    *block_bytes = BLOCK_BYTES;
    *blocks_free = space.bytes_free / BLOCK_BYTES;
    *blocks_total = space.bytes_total / BLOCK_BYTES;
    return space.bytes_free / 1024;
}

static int describe_volume(vfs_handle_struct *vfs, const struct smb_filename *name,
                           struct vfs_statvfs_struct *volume)
{
    struct share *share = share_of(vfs);
    struct lernas_space space;

    (void)name;
    if (as_posix(lernas_statfs(share->session, share_caller(share), &share->root, &space)) < 0)
        return -1;
    *volume = (struct vfs_statvfs_struct){
        .OptimalTransferSize = BEST_TRANSFER_BYTES,
        .BlockSize = BLOCK_BYTES,
        .TotalBlocks = space.bytes_total / BLOCK_BYTES,
        .BlocksAvail = space.bytes_free / BLOCK_BYTES,
        .UserBlocksAvail = space.bytes_free / BLOCK_BYTES,
        .TotalFileNodes = space.files_total,
        .FreeFileNodes = space.files_free,
        .FsIdentifier = share->root.filesystem,
        .FsCapabilities = CAPABILITIES,
    };
    return 0;
}

static uint32_t capabilities(vfs_handle_struct *vfs, enum timestamp_set_resolution *resolution)
{
    (void)vfs;
    *resolution = TIMESTAMP_SET_NT_OR_BETTER;
    return CAPABILITIES;
}

void share_operations(struct vfs_fn_pointers *table)
{
    table->connect_fn = connect_share;
    table->disconnect_fn = disconnect_share;
    table->disk_free_fn = disk_free;
    table->statvfs_fn = describe_volume;
    table->fs_capabilities_fn = capabilities;
}
